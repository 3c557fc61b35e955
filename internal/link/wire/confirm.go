package wire

import (
	"fmt"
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
	// One reply is asked for again at most mostRepeats times, and no later than repeatFor after it came.
	mostRepeats, repeatFor = 5, time.Second
	// Nothing is repeated while a poll is more than overdue late, or restless readings on a slow bus
	// would delay its packs until they are stale.
	overdue = 3 * time.Second
)

// errUnconfirmed counts as damage, so that whoever needs the record asks again.
var errUnconfirmed = fmt.Errorf("no second reply agreed: %w", jk.ErrChecksum)

// doubt is an awaited reply that is held back.
type doubt struct {
	// unit is nil while nothing is.
	unit    *unit
	frame   jk.Frame
	reading battery.Reading
}

// doubts reports whether a frame is held back. One that nobody awaited cannot be asked for again.
func (s *session) doubts(u *unit, frame *jk.Frame, awaited bool) bool {
	held := s.doubt.unit == u
	suspect := awaited && frame.Protocol != battery.PBModbus && s.lastActivity.Before(s.noisyUntil)
	if suspect && !alike(u.last, frame.Reading) && (!held || !alike(&s.doubt.reading, frame.Reading)) {
		s.doubt = doubt{u, *frame, *frame.Reading}
		s.doubt.frame.Reading = &s.doubt.reading
		return true
	}
	if held {
		s.doubt.unit = nil
	}
	return false
}

// confirm repeats a request while its reply is in doubt, and is false when that settles nothing. The newest
// reply then counts, so that a real extreme is lost neither to more noise nor to a BMS that has shut itself off.
func (s *session) confirm(r *request) bool {
	came := s.lastActivity
	for try := 0; s.doubt.unit != nil && try < mostRepeats && time.Since(came) < repeatFor && !s.behind(); try++ {
		_ = s.send(r) // its reply is weighed as it is heard
	}
	u := s.doubt.unit
	if s.doubt.unit = nil; u != nil {
		s.pass(u, &s.doubt.frame)
	}
	return u == nil
}

// behind is true when the line has no time to repeat anything.
func (s *session) behind() bool {
	return slices.ContainsFunc(s.units, func(u *unit) bool { return u.live() && time.Since(u.due) > overdue })
}

// alike allows for what a battery under a steady load does from one poll to the next.
func alike(a, b *battery.Reading) bool {
	sameCell := func(a, b battery.Volts) bool { return near(battery.Some(a), battery.Some(b), 0.02) }
	sameProbe := func(a, b battery.Opt[battery.Celsius]) bool { return near(a, b, 1) }
	return a != nil && a.Device == b.Device && a.Settings == b.Settings && a.Faults == b.Faults &&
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
