package wire

import (
	"math"
	"slices"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/jk"
)

// JK's checksums are plain sums, and two flipped bits cancel out in about one case of 16. So on a
// line that damages frames, a reply that differs much from the last is asked for again at once.
const (
	// noisyFor is how long a bad checksum makes a line suspect.
	noisyFor = time.Hour
	// mostRepeats is for one reply.
	mostRepeats = 5
	// A line affords one repeat each repeatEvery, and saves up for repeatBurst. More would let
	// restless readings on a full bus delay the other packs until they are stale.
	repeatEvery, repeatBurst = time.Second, 20
)

// precedents are what a unit's next reply is compared with.
type precedents struct {
	// trusted is the last that was let through. Newest differs from it while one is held back.
	trusted, newest battery.Reading
}

// doubt is an awaited reply that is held back.
type doubt struct {
	unit  *unit
	frame jk.Frame
}

// doubts reports whether a frame must be held back. One that nobody awaited is left to the next poll.
func (s *session) doubts(u *unit, frame *jk.Frame, awaited bool) bool {
	if s.overheard || frame.Protocol == battery.PBModbus || s.lastActivity.After(s.noisyUntil) {
		return false
	}
	if u.precedents == nil {
		u.precedents = &precedents{}
	}
	p := u.precedents
	credible := alike(&p.trusted, frame.Reading) || alike(&p.newest, frame.Reading)
	if p.newest = *frame.Reading; credible {
		p.trusted = p.newest
	}
	switch {
	case awaited && !credible:
		s.doubt = doubt{u, *frame}
		s.doubt.frame.Reading = &p.newest
	case credible && s.doubt.unit == u:
		s.doubt = doubt{}
	}
	return !credible
}

// confirm repeats a request while its reply is in doubt. Where that settles nothing the newest reply
// counts, so that a real extreme is lost neither to more noise nor to a BMS that has shut itself off.
func (s *session) confirm(r *request) {
	for try := 0; try < mostRepeats && s.doubt.unit != nil && s.affordRepeat(); try++ {
		before := s.fed[s.dialect]
		_ = s.send(r) // a reply that is damaged beyond recognition still shows that the BMS is there
		if silent := s.fed[s.dialect]-before <= int64(len(r.data)+trailer); silent {
			break
		}
	}
	if u := s.doubt.unit; u != nil {
		u.precedents.trusted = u.precedents.newest
		s.pass(u, &s.doubt.frame)
		s.doubt = doubt{}
	}
}

func (s *session) affordRepeat() bool {
	now := time.Now()
	if s.repeatsPaidAt.Sub(now) >= repeatBurst*repeatEvery {
		return false
	}
	s.repeatsPaidAt = latest(s.repeatsPaidAt, now).Add(repeatEvery)
	return true
}

// alike allows for what a battery under a steady load does from one poll to the next.
func alike(a, b *battery.Reading) bool {
	sameCell := func(a, b battery.Volts) bool { return near(battery.Some(a), battery.Some(b), 0.02) }
	sameProbe := func(a, b battery.Opt[battery.Celsius]) bool { return near(a, b, 1) }
	return a.Device == b.Device && a.Settings == b.Settings && a.Faults == b.Faults &&
		a.ChargeMOSFET == b.ChargeMOSFET && a.DischargeMOSFET == b.DischargeMOSFET &&
		a.SoC == b.SoC && a.SoH == b.SoH && a.Cycles == b.Cycles &&
		near(a.Voltage, b.Voltage, 0.3) && near(a.Current, b.Current, 10) &&
		near(a.Capacity, b.Capacity, 1) && near(a.Remaining, b.Remaining, 3) &&
		slices.EqualFunc(a.Cells.All(), b.Cells.All(), sameCell) &&
		slices.EqualFunc(a.Probes[:], b.Probes[:], sameProbe) && sameProbe(a.MOSFETTemperature, b.MOSFETTemperature)
}

func near[T ~float64](a, b battery.Opt[T], within float64) bool {
	return a.Known() == b.Known() && math.Abs(float64(a.Or(0)-b.Or(0))) <= within
}
