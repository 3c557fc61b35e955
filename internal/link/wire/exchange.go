package wire

import (
	"errors"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/link"
	"dbus-jkbms/jk"
)

const (
	// gap is the silence before each request. With less, the wrong pack has been seen to answer.
	// A status exchange takes 28 ms on the wire, so 16 packs take 16 × 128 ms = 2.05 s.
	gap = 100 * time.Millisecond

	// A reply must start within the session's patience. The least is no longer than an answered
	// poll, so that a silent pack delays nobody.
	serialPatience  = 120 * time.Millisecond
	gatewayPatience = 300 * time.Millisecond
	mostPatience    = time.Second

	// trailer is the NULs that some packs send after a reply.
	trailer = 2
	// busyLine is how long traffic that is no master's may hold back a request.
	busyLine = 300 * time.Millisecond
	// floodSize and longestReply end an exchange on a line that never falls quiet.
	floodSize    = 2048
	longestReply = time.Second
	// batch is the longest that bytes wait to be read while more are coming.
	batch = 18 * time.Millisecond
)

var errNoAnswer = errors.New("the BMS did not answer")

// damaged is true of a reply that was sent but did not arrive whole. The device is there.
func damaged(err error) bool {
	return errors.Is(err, jk.ErrChecksum) || errors.Is(err, jk.ErrTruncated) || errors.Is(err, jk.ErrNoSender)
}

// request is one frame to send, and what to expect back.
type request struct {
	data  []byte
	to    battery.Opt[int]
	wants jk.Kind
	size  int // of the reply
	pace  pace
}

// asked is the exchange that is under way, or the last one.
type asked struct {
	open  bool
	to    battery.Opt[int]
	wants jk.Kind
	// result is errNoAnswer until the reply, or a damaged frame, has been heard.
	result error
	// unanswered is the address of the exchange before, if that failed.
	unanswered battery.Opt[int]
	// overtaken is set when the reply to that one has come first.
	overtaken bool
}

func (a *asked) begin(r *request) {
	next := asked{open: true, to: r.to, wants: r.wants, result: errNoAnswer}
	if a.result != nil {
		next.unanswered = a.to
	}
	*a = next
}

// match reports whether the frame is the reply, and then closes the exchange. After a damaged
// frame it stays open: that may have been noise ahead of the reply.
func (a *asked) match(frame *jk.Frame) bool {
	ours := !frame.Address.Known() || !a.to.Known() || frame.Address == a.to
	switch {
	case !a.open || !ours:
	case frame.Kind == jk.Bad:
		a.result, a.open = frame.Err, !errors.Is(frame.Err, jk.ErrRefused)
	case frame.Kind == a.wants, frame.Kind == jk.Partial && a.wants == jk.Status:
		a.result, a.open = nil, false
		return true
	}
	a.overtaken = a.overtaken || frame.Reading != nil && a.unanswered.Known()
	return false
}

func (s *session) leastPatience() time.Duration {
	if s.remote {
		return gatewayPatience
	}
	return serialPatience
}

// stall is the silence after which a reply that has begun will not go on. On a shared bus it is
// the gap that has to pass anyway.
func (s *session) stall() time.Duration {
	if s.remote || s.found && s.dialect == classic {
		return gatewayPatience
	}
	return gap
}

func (s *session) wireTime(bytes int) time.Duration {
	const bitsPerByte = 10
	return time.Duration(bytes) * bitsPerByte * time.Second / time.Duration(s.baud)
}

// mute is true when nothing may be sent.
func (s *session) mute() bool { return s.ended() || s.overheard }

// exchange returns nil once the reply to a request has been acted on.
func (s *session) exchange(r *request) error {
	err := s.send(r)
	if !s.confirm(r) && r.wants != jk.Status {
		return errUnconfirmed
	}
	return err
}

// send sends a request when the line is free, and reads the reply.
func (s *session) send(r *request) error {
	probing := !s.found
	s.awaitTurn()
	if s.mute() || probing && s.found {
		return errNoAnswer
	}
	s.asked.begin(r)
	if s.dialect == inverter {
		s.pb.Sent(r.data)
	}
	s.env.Tap.Copy(link.Traffic{Port: s.options.Port, Sent: true, Data: r.data})
	s.fail(s.line.write(r.data))
	sent := time.Now()
	s.lastActivity = sent

	got := 0
	delay, planned := r.pace.plan()
	if planned {
		s.sleep(sent.Add(delay))
		got = s.receive()
	}
	onTime := !s.asked.open
	s.collect(r, sent, got)
	if s.asked.open = false; s.asked.result == nil {
		took := s.lastActivity.Sub(sent)
		r.pace.learn(took, planned, onTime, slackFor(len(s.known)))
		// Patience doubles after a late reply, and here drifts back to twice the usual latency.
		needed := min(max(s.leastPatience(), 2*(took-s.wireTime(r.size))), mostPatience)
		s.patience += (needed - s.patience) / 16
	}
	return s.asked.result
}

// awaitTurn lets the gap pass, and reads what came meanwhile: a late reply, or a master.
func (s *session) awaitTurn() {
	s.sleep(s.lastActivity.Add(gap))
	for limit := time.Now().Add(busyLine); ; {
		n := s.receive()
		if n <= trailer || s.mute() || time.Until(limit) <= 0 {
			return
		}
		s.stray += n
		if n < floodSize {
			s.sleep(s.lastActivity.Add(gap))
		} else {
			s.sleep(s.lastActivity.Add(batch))
		}
	}
}

// collect reads until the reply is whole or has stopped. It wakes for the first bytes, and then
// only when the rest should have arrived.
func (s *session) collect(r *request, sent time.Time, got int) {
	patience := s.patience
	if s.found && s.dialect == classic {
		// It has no neighbour to delay.
		patience = mostPatience
	}
	for from, flowing := sent, got > 0; s.asked.open && !s.mute(); {
		if s.asked.overtaken {
			// Ours is still to come. Giving up on it would leave every later reply one behind too.
			s.asked.overtaken, from, patience, got = false, s.lastActivity, s.patience, 0
		}
		begun := got > len(r.data) // more than an echo
		deadline := from.Add(patience)
		if begun {
			deadline = s.lastActivity.Add(s.stall())
		}
		switch {
		case got > floodSize, time.Since(sent) > patience+longestReply:
			return
		case time.Until(deadline) <= 0:
			s.stray += max(got-len(r.data), 0)
			s.quiet()
			return
		case begun && flowing:
			s.sleep(s.lastActivity.Add(max(s.wireTime(r.size-got), 2*margin) + time.Millisecond))
		default:
			s.wait(deadline, true)
		}
		n := s.receive()
		got, flowing = got+n, n > 0
	}
}
