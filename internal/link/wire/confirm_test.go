package wire

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/sim/bms"
)

var noisyHours = flag.Int("noisy-hours", 4, "simulated hours of noise for each protocol")

// spoil makes the line noisy: the next frame arrives with a bad checksum.
func (r *rig) spoil(kind bms.Kind) {
	var done atomic.Bool
	r.sim.Configure(bms.Options{Kind: kind, Paced: true, Mangle: func(frame []byte) []byte {
		if !done.Swap(true) {
			frame[30] ^= 1
		}
		return frame
	}})
	time.Sleep(5 * second)
	if r.env.Health.Report().Checksum == 0 {
		r.t.Fatal("no frame was spoilt")
	}
}

func (r *rig) requestsSince(from time.Duration) (n int) {
	for _, request := range r.sim.Received() {
		if request.At.Sub(r.began) >= from {
			n++
		}
	}
	return n
}

// farOff names a value that is further from the truth than the manual allows.
func farOff(got, want *battery.Reading) string {
	beyond := func(got, want, allowed float64) bool { return got > want+allowed || got < want-allowed }
	lowest, highest, _ := got.Extremes()
	for name, off := range map[string]bool{
		"cells":    got.Cells.Len() != 16 || lowest.Volts < 3.279 || highest.Volts > 3.321,
		"current":  beyond(float64(got.Current.Or(99)), 0, 10),
		"probe":    beyond(float64(got.Probes[0].Or(99)), 20, 1) || beyond(float64(got.Probes[1].Or(99)), 20, 1),
		"SoC":      got.SoC != want.SoC,
		"alarms":   got.Alarms != want.Alarms,
		"MOSFETs":  got.ChargeMOSFET != want.ChargeMOSFET || got.DischargeMOSFET != want.DischargeMOSFET,
		"settings": got.Settings != want.Settings,
		"serial":   got.Device.Serial != want.Device.Serial,
	} {
		if off {
			return name
		}
	}
	return ""
}

// hourOfNoise damages one reply in 12 visibly, and one in 12 by two flipped bits that cancel out in
// the sum. It returns the number of the latter, and what was far off in each wrong reading.
func (r *rig) hourOfNoise(kind bms.Kind, seed uint64) (hidden int, wrong []string) {
	random := rand.New(rand.NewPCG(seed, uint64(kind)))
	var count atomic.Int32
	r.sim.Configure(bms.Options{Kind: kind, Paced: true, Mangle: func(frame []byte) []byte {
		up, down, bit := 12+random.IntN(260), 12+random.IntN(260), byte(1)<<random.IntN(8)
		switch random.IntN(12) {
		case 0:
			frame[up] ^= bit
		case 1:
			for ; frame[up]&bit != 0 || frame[down]&bit == 0; bit = 1 << random.IntN(8) {
				up, down = 12+random.IntN(260), 12+random.IntN(260)
			}
			frame[up], frame[down] = frame[up]^bit, frame[down]^bit
			count.Add(1)
		}
		return frame
	}})
	time.Sleep(time.Hour)

	all := r.since(0, listedName(1))
	if len(all) < 3000 {
		r.t.Errorf("only %d readings in an hour", len(all))
	}
	for _, d := range all {
		if name := farOff(&d.reading, &all[0].reading); name != "" {
			wrong = append(wrong, name)
		}
	}
	return int(count.Load()), wrong
}

// One cell that reads a volt too low is enough to switch an inverter off. What gets through is chance: two
// replies in a row damaged to the same effect, or every repeat damaged.
func TestDamageThatTheSumMissesIsAlmostNeverDelivered(t *testing.T) {
	var hidden int
	var wrong []string
	for seed := range uint64(*noisyHours) {
		for _, kind := range []bms.Kind{bms.Classic, bms.PB} {
			simulate(t, bms.Options{Kind: kind}, span(1, 1), func(_ *testing.T, r *rig) {
				r.runFor(10*second, Options{Addresses: span(1, 1)})
				r.spoil(kind)
				n, names := r.hourOfNoise(kind, seed)
				hidden, wrong = hidden+n, append(wrong, names...)
			})
		}
	}
	t.Logf("%d replies with hidden damage gave %d wrong readings: %v", hidden, len(wrong), wrong)
	if hidden < 500**noisyHours || len(wrong) > hidden/1000 {
		t.Error("want 250 such replies an hour, and at most one wrong reading for 1000 of them")
	}
}

func TestRealExtremeGetsThroughANoisyLineInTheSamePoll(t *testing.T) {
	const truncated = 40
	for name, c := range map[string]struct {
		// later is what becomes of the replies after the first with the extreme.
		later func(frame []byte) []byte
		delay time.Duration
	}{
		"confirmed":    {func(frame []byte) []byte { return frame }, 170 * ms},               // two replies of 28 ms, and the gap
		"then silence": {func([]byte) []byte { return nil }, 1200 * ms},                      // a classic BMS is awaited for 1 s
		"then noise":   {func(frame []byte) []byte { return frame[:truncated] }, 2 * second}, // and its stalled reply for 0.3 s
	} {
		// A cell at 3.9 V, in the byte order of each.
		for kind, extreme := range map[bms.Kind]string{bms.Classic: "\x0F\x3C", bms.PB: "\x3C\x0F"} {
			simulate(t, bms.Options{Kind: kind}, span(1, 1), func(t *testing.T, r *rig) {
				r.runFor(10*second, Options{Addresses: span(1, 1)})
				r.spoil(kind)
				var sent atomic.Int64
				r.sim.Configure(bms.Options{Kind: kind, Paced: true, Mangle: func(frame []byte) []byte {
					if bytes.Contains(frame, []byte(extreme)) && !sent.CompareAndSwap(0, int64(r.now())) {
						return c.later(frame)
					}
					return frame
				}})
				runaway := pack(1)
				runaway.Cells.All()[0] = 3.9
				r.sim.Set(1, runaway)
				time.Sleep(4 * second)
				if got := r.first(time.Duration(sent.Load()), listedName(1), c.delay); got.reading.Cells.All()[0] != 3.9 {
					t.Errorf("%s: delivered %v", name, got.reading.Cells.All())
				}
			})
		}
	}
}

// restless makes the current of all packs jump by 30 A with every reply.
func (r *rig) restless(addresses []int) {
	var replies atomic.Int32
	r.sim.Configure(bms.Options{Kind: bms.PB, Paced: true, Sent: func() {
		amps := battery.Amps(replies.Add(1)%7*30 - 90)
		for _, address := range addresses {
			reading := pack(address)
			reading.Current = battery.Some(amps)
			r.sim.Set(address, reading)
		}
	}})
}

func TestRestlessReadingsOnANoisyBusLeaveNoPackStale(t *testing.T) {
	addresses := span(1, 16)
	simulate(t, bms.Options{Kind: bms.PB}, addresses, func(t *testing.T, r *rig) {
		r.runFor(30*second, Options{Addresses: addresses})
		r.spoil(bms.PB)
		from := r.now()
		r.restless(addresses)
		time.Sleep(5 * time.Minute)
		for _, address := range addresses {
			// The bus's round, and 20 repeats that were saved up.
			if wait := r.longestWait(from, listedName(address)); wait > 6*second {
				t.Errorf("address %d went unread for %v", address, wait)
			}
		}
	})
}

func TestOnlyALineThatWasNoisyWithinTheHourIsAskedTwice(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB}, span(1, 1), func(t *testing.T, r *rig) {
		requestsInAMinute := func() int {
			from := r.now()
			r.restless(span(1, 1))
			time.Sleep(time.Minute)
			return r.requestsSince(from)
		}
		r.runFor(10*second, Options{Addresses: span(1, 1)})
		clean := requestsInAMinute()
		r.spoil(bms.PB)
		noisy := requestsInAMinute()
		time.Sleep(time.Hour)
		// 60 polls, and the settings twice.
		if after := requestsInAMinute(); clean > 63 || noisy < 110 || after > 63 {
			t.Errorf("%d requests a minute at first, %d after noise, and %d an hour later", clean, noisy, after)
		}
	})
}
