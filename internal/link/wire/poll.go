package wire

import (
	"errors"
	"slices"
	"time"

	"dbus-jkbms/jk"
	"dbus-jkbms/jk/pb"
)

const (
	// silentRetry is how often a pack that was there, or should be, is asked while it is silent.
	silentRetry = 2 * time.Second
	// An address that has never answered is asked ever more rarely. Each searchCycle of its
	// requests starts with one in each way; the rest are in the way that its neighbours answer.
	searchStep, searchSteps = 15 * time.Second, 4
	searchCycle             = 6
	// Settings are read again after refreshEvery, but one pack's at most every refreshSpacing:
	// on a full bus that costs about 1 % of the time.
	refreshEvery   = 30 * time.Second
	refreshSpacing = 10 * time.Second
	// allSilent is when the protocol is detected anew.
	allSilent = 6 * time.Second
	// drift is how late a poll may be without moving the later ones.
	drift = 20 * time.Millisecond
)

// poller shares the line between the live packs, which come first, and chores: looking for absent
// packs and reading settings again. A chore takes idle time, and on a full bus one turn in a round.
type poller struct {
	*session
	// overtaken counts the polls that have gone ahead of a chore that is due.
	overtaken   int
	nextRefresh time.Time
	// searched is true when the last chore was for an address that has never had a pack.
	searched bool
}

// poll returns when everything is silent, or a master has appeared.
func (s *session) poll() {
	p := poller{session: s}
	for !s.mute() {
		if w := s.nextWrite(); w != nil {
			s.perform(w)
		} else if !p.step(time.Now()) {
			return
		}
	}
}

// step does one thing, or sleeps until there is one. It is false when all have fallen silent.
func (p *poller) step(now time.Time) bool {
	next, live := p.nextPoll()
	if live == 0 && now.Sub(p.lastReply) > allSilent {
		return false
	}
	chore, choreAt := p.nextChore(now)
	if chore != nil && next != nil && p.overtaken < live {
		start := latest(latest(now, choreAt), p.lastActivity.Add(gap))
		if start.Add(p.choreTime(chore)).After(next.due) {
			chore = nil
		}
	}
	switch {
	case chore != nil && !choreAt.After(now) && (next == nil || next.introduced || next.due.After(now)):
		p.do(chore)
	case chore != nil && (next == nil || choreAt.Before(next.due)) && choreAt.After(now):
		p.wait(choreAt, false)
	case next.due.After(now):
		p.wait(next.due, false)
	default:
		if !choreAt.After(now) {
			p.overtaken++
		}
		p.visit(next)
	}
	return true
}

func (p *poller) do(chore *unit) {
	p.searched = !chore.wanted()
	if chore.live() {
		p.refresh(chore)
	} else if p.visit(chore); chore.live() {
		// Addresses mostly run on, so the search goes on too.
		return
	}
	p.overtaken = 0
}

// nextPoll returns the live unit that is due first, and how many are live.
func (p *poller) nextPoll() (next *unit, live int) {
	for _, u := range p.units {
		if u.live() {
			if live++; next == nil || u.due.Before(next.due) {
				next = u
			}
		}
	}
	return next, live
}

// nextChore is the one that is due first, except that a missing pack never waits behind two empty addresses.
func (p *poller) nextChore(now time.Time) (chore *unit, at time.Time) {
	missing := p.searched && slices.ContainsFunc(p.units, func(u *unit) bool { return u.wanted() && !u.live() && !u.due.After(now) })
	for _, u := range p.units {
		if missing && !u.wanted() {
			continue
		}
		due := u.due
		if u.live() {
			if p.dialect != inverter || !u.introduced {
				continue
			}
			due = latest(u.refreshAt, p.nextRefresh)
		}
		if chore == nil || due.Before(at) {
			chore, at = u, due
		}
	}
	return chore, at
}

// choreTime is how long a chore may keep the line.
func (p *poller) choreTime(u *unit) time.Duration {
	turn := max(p.patience, gap+p.wireTime(triggeredSize)+batch)
	if p.wayFor(u) == triggered {
		return turn
	}
	return 2 * turn
}

// wayFor keeps to what works, and after a miss goes through the other ways.
func (s *session) wayFor(u *unit) way {
	switch {
	case s.dialect != inverter:
		return triggered
	case !u.seen:
		return [searchCycle]way{u.way, triggered + registers - u.way, primed, u.way, u.way, u.way}[u.misses%searchCycle]
	case u.way == registers:
		return registers
	case u.misses%2 == 1, u.misses == 0 && u.ignored >= 2:
		return primed
	}
	return triggered
}

// visit asks one unit for its status, and decides when to ask again.
func (p *poller) visit(u *unit) {
	if u.seen && u.live() && !u.introduced {
		p.introduce(u)
	}
	start := latest(time.Now(), p.lastActivity.Add(gap))
	err := p.askStatus(u, p.wayFor(u))
	if u.seen && damaged(err) && !p.behind() {
		// Waiting for the next poll, a short run of bad luck would leave the pack stale.
		err = p.askStatus(u, p.wayFor(u))
	}
	switch {
	case p.mute():
	case err != nil:
		p.miss(u, err)
		u.due = start.Add(u.retryAfter(p.options.PollInterval))
	case !u.introduced:
		// Just found, and due at once.
	case start.Sub(u.due) > drift:
		u.misses, u.due = 0, start.Add(p.options.PollInterval)
	default:
		u.misses, u.due = 0, u.due.Add(p.options.PollInterval)
	}
}

func (p *poller) miss(u *unit, err error) {
	if !u.seen || !damaged(err) {
		u.misses++
	}
	switch {
	case u.seen && errors.Is(err, errNoAnswer):
		p.env.Health.Timeout()
	case u.seen && errors.Is(err, jk.ErrRefused):
		p.env.Health.Count(err)
	case !u.seen && len(p.options.Addresses) > 0 && u.misses == int(ways):
		p.env.Log.Warnf("%s: no answer from address 0x%02X (%[2]d); still trying. Check its DIP switches and BATTERY_ADDRESSES.", p.options.Port, u.address)
	}
}

func (u *unit) retryAfter(interval time.Duration) time.Duration {
	switch {
	case u.live():
		return min(interval, silentRetry)
	case u.wanted():
		return silentRetry
	case u.misses%searchCycle != 0 && u.misses%searchCycle < int(ways):
		return 0
	}
	return time.Duration(min(max(u.misses-int(ways)+1, 0), searchSteps)) * searchStep
}

func (s *session) askStatus(u *unit, w way) error {
	if u.status[w] == nil {
		u.status[w] = statusRequests(s.dialect, w, u.address)
	}
	if w == primed {
		_ = s.exchange(&u.status[w][0]) // it need only be heard
		return s.exchange(&u.status[w][1])
	}
	err := s.ask(u.status[w])
	switch {
	case w != triggered:
	case err == nil:
		u.ignored = 0
	case errors.Is(err, errNoAnswer):
		u.ignored++
	}
	return err
}

// ask returns the fate of the first request, which brings all that is essential.
func (s *session) ask(requests []request) error {
	if err := s.exchange(&requests[0]); err != nil {
		return err
	}
	s.askRest(requests)
	return nil
}

// askRest reads the end of a register block, which some packs refuse.
func (s *session) askRest(requests []request) {
	for i := 1; i < len(requests); i++ {
		_ = s.exchange(&requests[i])
	}
}

func (s *session) fetch(u *unit, record pb.Record) bool {
	return s.ask(recordRequests(u.way, u.address, record)) == nil
}

// insist is fetch, repeated while the reply arrives damaged.
func (s *session) insist(u *unit, record pb.Record) bool {
	for range damagedTries {
		if err := s.ask(recordRequests(u.way, u.address, record)); !damaged(err) {
			return err == nil
		}
	}
	return false
}

// introduce reads the serial number and the BMS's own limits, which should be known before the
// pack is published. A pack that keeps them to itself is published without.
func (p *poller) introduce(u *unit) {
	for range 2 {
		u.hasInfo = u.hasInfo || p.insist(u, pb.DeviceInfo)
		u.hasSettings = u.hasSettings || p.insist(u, pb.Settings)
	}
	// Two of the temperature probes lie beyond the first read.
	p.askRest(recordRequests(u.way, u.address, pb.Status))
	u.introduced = true
	p.settle(u)
}

func (p *poller) refresh(u *unit) {
	// Both detours cost more than a lone trigger, so that gets another chance.
	u.ignored = min(u.ignored, 1)
	if u.way == registers && p.askStatus(u, triggered) == nil {
		u.way = triggered
	}
	u.hasInfo = u.hasInfo || p.insist(u, pb.DeviceInfo)
	u.hasSettings = p.insist(u, pb.Settings) || u.hasSettings
	p.settle(u)
	p.nextRefresh = time.Now().Add(refreshSpacing)
}

// settle publishes what can be written, and plans the next refresh.
func (p *poller) settle(u *unit) {
	p.offer(u, p.pb.Writable(u.address))
	u.refreshAt = time.Now().Add(refreshEvery)
	if !u.hasInfo || !u.hasSettings {
		u.refreshAt = time.Now().Add(silentRetry)
	}
}
