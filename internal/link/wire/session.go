package wire

import (
	"context"
	"errors"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/link"
	"dbus-jkbms/internal/link/ports"
	"dbus-jkbms/jk"
	"dbus-jkbms/jk/balancer"
	"dbus-jkbms/jk/display"
	"dbus-jkbms/jk/pb"
	"dbus-jkbms/jk/uart4e57"
)

// dialect is a family of wire formats that one decoder understands.
type dialect uint8

const (
	classic dialect = iota
	inverter
	balancing
	screen
	dialects
)

// readSize is what a tty can hold for us.
const readSize = 4096

// session is one opening of the port. Once it has ended, sending and sleeping do nothing.
type session struct {
	*Link
	ctx     context.Context
	line    line
	remote  bool
	adapter string
	opened  time.Time
	err     error

	decoders [dialects]jk.Decoder
	pb       *pb.Decoder
	// dialect is the one that is being probed or, once found is true, the one that answered.
	dialect dialect
	baud    int
	found   bool
	// overheard is true once another master has been heard.
	overheard bool
	units     []*unit

	buffer []byte
	// stray counts the bytes that were no reply.
	stray        int
	triedDisplay bool
	recalled     time.Time
	// lastActivity is the latest byte in either direction, and lastReply the latest frame from a device, sound or not.
	lastActivity, lastReply time.Time
	// fed counts the bytes given to each decoder. They are unfinished when they end inside a frame.
	fed        [dialects]int64
	unfinished bool

	asked    asked
	doubt    doubt
	patience time.Duration
	// settings are those of the last awaited reply.
	settings battery.Settings
}

func newSession(ctx context.Context, l *Link, port line) *session {
	s := &session{
		Link: l, ctx: ctx, line: port, remote: Transport(l.options.Port) == battery.TCP,
		opened: time.Now(), pb: pb.NewDecoder(), baud: usualBaud, buffer: make([]byte, readSize),
	}
	s.decoders = [dialects]jk.Decoder{
		classic: uart4e57.NewDecoder(), inverter: s.pb, balancing: balancer.NewDecoder(), screen: display.NewDecoder(),
	}
	s.patience = s.leastPatience()
	if !s.remote {
		s.adapter = ports.Adapter(l.options.Root, l.options.Port)
	}
	return s
}

func (s *session) run() {
	s.dropBacklog()
	s.detect()
	if s.found && !s.overheard && s.dialect != screen {
		s.poll()
	}
	if s.overheard || s.found && s.dialect == screen {
		s.listen()
	}
}

func (s *session) ended() bool { return s.err != nil || s.ctx.Err() != nil }

func (s *session) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// wait is [line.wait], and may return early like it.
func (s *session) wait(until time.Time, orBytes bool) {
	if !s.ended() {
		s.fail(s.line.wait(until, orBytes))
	}
}

func (s *session) sleep(until time.Time) {
	for !s.ended() && time.Until(until) > 0 {
		s.wait(until, false)
	}
}

func (s *session) setBaud(baud int) {
	if baud != s.baud && !s.ended() {
		s.baud = baud
		s.fail(s.line.setBaud(baud))
	}
}

// receive reads once, acts on the frames that this completes, and returns the number of bytes.
func (s *session) receive() int {
	if s.ended() {
		return 0
	}
	n, err := s.line.read(s.buffer)
	s.fail(err)
	if n == 0 {
		return 0
	}
	data := s.buffer[:n]
	s.lastActivity, s.unfinished = time.Now(), true
	s.env.Health.Received(n)
	s.env.Tap.Copy(link.Traffic{Port: s.options.Port, Data: data})
	own, awaited := s.dialect, s.asked.open
	s.feed(own, data)
	if s.found && awaited && !s.asked.open {
		return n
	}
	// A master may turn up on any line, so all but the end of a reply is searched for its frames.
	for d := range dialects {
		if d != own && (!s.found || d == inverter) {
			s.feed(d, data)
		}
	}
	return n
}

func (s *session) feed(d dialect, data []byte) {
	s.fed[d] += int64(len(data))
	s.decoders[d].Feed(data)
	s.drain(d)
}

// quiet tells the decoders that nothing more is coming.
func (s *session) quiet() {
	for d := range dialects {
		s.decoders[d].Idle()
		s.drain(d)
	}
	s.unfinished = false
}

func (s *session) drain(d dialect) {
	for {
		frame, ok := s.decoders[d].Next()
		if !ok {
			return
		}
		s.hear(d, &frame)
		if d == s.dialect && frame.Offset+int64(frame.Size) == s.fed[d] {
			s.unfinished = false
		}
	}
}

func (s *session) hear(d dialect, frame *jk.Frame) {
	if d == inverter && s.foreign(frame) && !s.yield(frame) {
		return
	}
	// The display has no checksum, so only a plausible reading proves that it is one.
	if !s.found && frame.Reading != nil && (d != screen || frame.Reading.Check() == nil) {
		s.adopt(d, frame.Protocol)
	}
	if d != s.dialect {
		return
	}
	awaited := s.asked.match(frame)
	switch {
	case frame.Kind == jk.Bad:
		if damaged(frame.Err) {
			s.lastReply = s.lastActivity
		}
		if errors.Is(frame.Err, jk.ErrChecksum) {
			s.noisyUntil = s.lastActivity.Add(noisyFor)
		}
		// Packs refuse probes and optional reads. Where a refusal matters, its asker reports it.
		if !errors.Is(frame.Err, jk.ErrRefused) {
			s.env.Health.Count(frame.Err)
		}
	case frame.Reading != nil:
		s.lastReply = s.lastActivity
		if awaited {
			s.settings = frame.Reading.Settings
		} else {
			s.patience = min(2*s.patience, mostPatience)
		}
		s.accept(frame, awaited)
	}
}

// adopt settles the protocol of the port.
func (s *session) adopt(d dialect, protocol battery.Protocol) {
	s.found, s.dialect, s.rounds, s.lastReply = true, d, 0, time.Now()
	s.last = probe{dialect: d, baud: s.baud, way: wayOf(protocol)}
	s.units, s.doubt.unit = s.roster(), nil
	s.publish(s.line, protocol)
	if d == classic {
		s.offer(s.units[0], uart4e57.Writable())
	}
	s.env.Health.Detected(protocol)
	s.env.Health.SetProblem("")
}

// accept takes a frame that holds data.
func (s *session) accept(frame *jk.Frame, awaited bool) {
	u := s.sender(frame)
	if u == nil {
		return
	}
	s.welcome(u, frame.Protocol)
	if !s.doubts(u, frame, awaited) {
		s.pass(u, frame)
	}
}

// pass delivers the reading of a frame that completes one.
func (s *session) pass(u *unit, frame *jk.Frame) {
	if u.last == nil {
		u.last = new(battery.Reading)
	}
	*u.last = *frame.Reading
	switch {
	case frame.Kind == jk.Status && s.overheard && !u.hasStatus && !u.hasSettings:
		// A master asks for the settings next. The first limits wait for them, or else for the next status.
		u.hasStatus = true
		return
	case frame.Kind == jk.Status && (u.introduced || s.overheard):
		u.hasStatus = true
	case frame.Kind == jk.Settings && s.overheard && !u.hasSettings:
		if u.hasSettings = true; !u.hasStatus {
			return
		}
	default:
		return
	}
	if u.origin.Protocol = frame.Protocol; s.overheard {
		u.origin.Protocol = battery.PBBus
	}
	s.env.Health.Count(s.env.Deliver(&u.origin, frame.Reading))
}
