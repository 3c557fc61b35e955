package wire

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/sim/bms"
)

// addressAt is where the acknowledgement behind a PB record begins.
const addressAt = 300

var noisyHours = flag.Int("noisy-hours", 4, "simulated hours of noise for each protocol")

// spoil makes the line noisy: the next frame arrives with a bad checksum.
func (r *rig) spoil(line bms.Options) {
	var done atomic.Bool
	line.Paced, line.Mangle = true, func(frame []byte) []byte {
		if !done.Swap(true) {
			frame[30] ^= 1
		}
		return frame
	}
	r.sim.Configure(line)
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
				r.spoil(bms.Options{Kind: kind})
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

// babble keeps a line busy with junk for 14 s.
func (r *rig) babble() {
	time.Sleep(60 * ms)
	for range 700 {
		r.sim.Inject([]byte{0xFF, 0xFE, 0xFF, 0xFD})
		time.Sleep(20 * ms)
	}
}

func TestRealExtremeGetsThroughANoisyLineInTheSamePoll(t *testing.T) {
	const truncated = 40
	silence := func([]byte) []byte { return nil }
	for name, c := range map[string]struct {
		// later is what becomes of the replies after the first with the extreme.
		later  func(frame []byte) []byte
		babble bool
		delay  time.Duration
	}{
		"confirmed":    {later: slices.Clone[[]byte], delay: 170 * ms}, // two replies of 28 ms, and the gap
		"then silence": {later: silence, delay: 1200 * ms},             // a classic BMS is awaited for 1 s
		"then noise":   {later: func(frame []byte) []byte { return frame[:truncated] }, delay: 2 * second},
		"then babble":  {later: silence, babble: true, delay: 2500 * ms},
	} {
		// A cell at 3.9 V, in the byte order of each.
		for kind, extreme := range map[bms.Kind]string{bms.Classic: "\x0F\x3C", bms.PB: "\x3C\x0F"} {
			simulate(t, bms.Options{Kind: kind}, span(1, 1), func(t *testing.T, r *rig) {
				r.runFor(10*second, Options{Addresses: span(1, 1)})
				r.spoil(bms.Options{Kind: kind})
				var sent atomic.Int64
				r.sim.Configure(bms.Options{Kind: kind, Paced: true, Mangle: func(frame []byte) []byte {
					if !bytes.Contains(frame, []byte(extreme)) {
						return frame
					}
					if !sent.CompareAndSwap(0, int64(r.now())) {
						return c.later(frame)
					}
					if c.babble {
						go r.babble()
					}
					return frame
				}})
				runaway := pack(1)
				runaway.Cells.All()[0] = 3.9
				r.sim.Set(1, runaway)
				time.Sleep(20 * second)
				if got := r.first(time.Duration(sent.Load()), listedName(1), c.delay); got.reading.Cells.All()[0] != 3.9 {
					t.Errorf("%s: delivered %v", name, got.reading.Cells.All())
				}
			})
		}
	}
}

func TestNeighbourThatSpeaksOutOfTurnDoesNotDisplaceAnExtreme(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB}, span(1, 2), func(t *testing.T, r *rig) {
		r.runFor(10*second, Options{Addresses: span(1, 2)})
		r.spoil(bms.Options{Kind: bms.PB})
		var neighbour []byte
		r.sim.Configure(bms.Options{Kind: bms.PB, Paced: true, Mangle: func(frame []byte) []byte {
			if frame[addressAt] == 2 {
				neighbour = slices.Clone(frame)
			}
			if !bytes.Contains(frame, []byte("\x3C\x0F")) {
				return frame
			}
			r.sim.Silence(1, true)
			return slices.Concat(frame, neighbour)
		}})
		time.Sleep(2 * second)
		runaway := pack(1)
		runaway.Cells.All()[0] = 3.9
		r.sim.Set(1, runaway)
		time.Sleep(5 * second)
		r.wantOwnReadings()
		if all := r.since(0, listedName(1)); all[len(all)-1].reading.Cells.All()[0] != 3.9 {
			t.Errorf("the last reading was %v", all[len(all)-1].reading.Cells.All())
		}
	})
}

// hide flips a bit of a PB record, and the same bit near its end so that the sum holds.
func hide(record []byte, at int, bit byte) {
	other := 298
	for record[other]&bit == record[at]&bit {
		other--
	}
	record[at], record[other] = record[at]^bit, record[other]^bit
}

// Both are kept until they are read again, and a wrong serial number makes a new battery.
func TestDamagedSerialOrSettingIsNotKeptWhenRepeatsAreLost(t *testing.T) {
	const kindAt, settings, info, overvoltageAt = 4, 1, 3, 19
	for _, lost := range []int{0, 1, mostRepeats} {
		simulate(t, bms.Options{Kind: bms.PB}, span(1, 1), func(t *testing.T, r *rig) {
			r.runFor(10*second, Options{Addresses: span(1, 1)})
			r.spoil(bms.Options{Kind: bms.PB})
			var sent [4]atomic.Int32
			r.sim.Silence(1, true)
			time.Sleep(15 * second)
			r.sim.Configure(bms.Options{Kind: bms.PB, Paced: true, Mangle: func(frame []byte) []byte {
				switch kind, n := frame[kindAt], int(sent[frame[kindAt]].Add(1)); {
				case kind == settings && n == 1:
					hide(frame, overvoltageAt, 4)
				case kind == info && n == 1:
					hide(frame, bytes.Index(frame, []byte(pack(1).Device.Serial))+2, 1)
				case (kind == settings || kind == info) && n <= 1+lost:
					return nil
				}
				return frame
			}})
			r.sim.Silence(1, false)
			back := r.now()
			time.Sleep(time.Minute)
			r.first(back, listedName(1), 15*second)
			all := r.since(0, listedName(1))
			for _, d := range all {
				if name := farOff(&d.reading, &all[0].reading); name != "" {
					t.Fatalf("with %d lost, wrong %s at %v", lost, name, d.at)
				}
			}
		})
	}
}

func TestReplyInDoubtIsDroppedWhenAMasterTakesOver(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB}, span(1, 1), func(t *testing.T, r *rig) {
		r.runFor(10*second, Options{})
		r.spoil(bms.Options{Kind: bms.PB})
		r.sim.Configure(bms.Options{Kind: bms.PB, Paced: true, Mangle: func(frame []byte) []byte {
			hide(frame, 7, 4)
			r.sim.Set(0, pack(0))
			r.sim.Configure(bms.Options{Kind: bms.Master, Paced: true})
			time.AfterFunc(50*ms, func() { r.sim.Inject(statusRequests(inverter, triggered, 2)[0].data) })
			return frame
		}})
		time.Sleep(15 * second)
		all := r.since(0, plain)
		if last := all[len(all)-1].origin; last.Protocol != battery.PBBus {
			t.Errorf("the master was not heard: %+v", last)
		}
		for _, d := range all {
			if d.reading.Cells != all[0].reading.Cells {
				t.Errorf("delivered %v from %+v", d.reading.Cells.All(), d.origin)
			}
		}
	})
}

func TestEachValueThatJumpsNeedsConfirming(t *testing.T) {
	for name, c := range map[string]struct {
		move          func(r *battery.Reading, by float64)
		within, jumps float64
	}{
		"cell":      {func(r *battery.Reading, by float64) { r.Cells.All()[3] = battery.Volts(3.3 + by) }, 0.019, 0.021},
		"voltage":   {func(r *battery.Reading, by float64) { r.Voltage = battery.Some(battery.Volts(by)) }, 0.29, 0.31},
		"current":   {func(r *battery.Reading, by float64) { r.Current = battery.Some(battery.Amps(by)) }, -10, -10.1},
		"probe":     {func(r *battery.Reading, by float64) { r.Probes[1] = battery.Some(battery.Celsius(by)) }, 1, 1.1},
		"MOSFET":    {func(r *battery.Reading, by float64) { r.MOSFETTemperature = battery.Some(battery.Celsius(by)) }, 1, 1.1},
		"capacity":  {func(r *battery.Reading, by float64) { r.Capacity = battery.Some(battery.AmpHours(by)) }, 1, 1.1},
		"remaining": {func(r *battery.Reading, by float64) { r.Remaining = battery.Some(battery.AmpHours(by)) }, 3, 3.1},
		"health":    {func(r *battery.Reading, by float64) { r.SoH = battery.Some(battery.Percent(by)) }, 0, 1},
		"cycles":    {func(r *battery.Reading, by float64) { r.Cycles = battery.Some(int(by)) }, 0, 1},
		"lost probe": {func(r *battery.Reading, by float64) {
			if r.Probes[1] = battery.Some[battery.Celsius](0); by > 0 {
				r.Probes[1] = battery.Opt[battery.Celsius]{}
			}
		}, 0, 1},
	} {
		before, near, far := pack(1), pack(1), pack(1)
		c.move(&before, 0)
		c.move(&near, c.within)
		c.move(&far, c.jumps)
		if !alike(&before, &near) || alike(&before, &far) {
			t.Errorf("%s: want a change of %v let through, and one of %v confirmed", name, c.within, c.jumps)
		}
	}
}

// restless makes the current of all packs jump by 30 A with every reply.
func (r *rig) restless(line bms.Options, addresses []int) {
	var replies atomic.Int32
	line.Paced, line.Sent = true, func() {
		amps := battery.Amps(replies.Add(1)%7*30 - 90)
		for _, address := range addresses {
			reading := pack(address)
			reading.Current = battery.Some(amps)
			r.sim.Set(address, reading)
		}
	}
	r.sim.Configure(line)
}

func TestRestlessReadingsOnANoisyBusLeaveNoPackStale(t *testing.T) {
	for _, c := range []struct {
		packs             int
		latency, interval time.Duration
		longest           time.Duration
	}{
		// The interval, what a poll may be overdue, and the repeats of one reply.
		{16, 0, second, 6 * second},
		{16, 90 * ms, second, 6 * second},
		{16, 90 * ms, 5 * second, 9 * second},
		// Every reply is too late to be awaited.
		{1, 1100 * ms, 2 * second, 6 * second},
	} {
		addresses := span(1, c.packs)
		simulate(t, bms.Options{Kind: bms.PB}, addresses, func(t *testing.T, r *rig) {
			r.runFor(30*second, Options{Addresses: addresses, PollInterval: c.interval})
			r.spoil(bms.Options{Kind: bms.PB})
			time.Sleep(10 * second)
			from := r.now()
			r.restless(bms.Options{Kind: bms.PB, Latency: c.latency}, addresses)
			time.Sleep(5 * time.Minute)
			for _, address := range addresses {
				if wait := r.longestWait(from, listedName(address)); wait > c.longest {
					t.Errorf("%+v: address %d went unread for %v", c, address, wait)
				}
			}
		})
	}
}

func TestOnlyALineThatWasNoisyWithinTheHourIsAskedTwice(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB}, span(1, 1), func(t *testing.T, r *rig) {
		requestsInAMinute := func() int {
			from := r.now()
			r.restless(bms.Options{Kind: bms.PB}, span(1, 1))
			time.Sleep(time.Minute)
			return r.requestsSince(from)
		}
		r.runFor(10*second, Options{Addresses: span(1, 1)})
		clean := requestsInAMinute()
		r.spoil(bms.Options{Kind: bms.PB})
		noisy := requestsInAMinute()
		time.Sleep(time.Hour)
		// 60 polls, and the settings twice.
		if after := requestsInAMinute(); clean > 63 || noisy < 110 || after > 63 {
			t.Errorf("%d requests a minute at first, %d after noise, and %d an hour later", clean, noisy, after)
		}
	})
}

func TestRepliesWithACRCAreNotConfirmed(t *testing.T) {
	line := bms.Options{Kind: bms.PB, NoTriggers: true}
	simulate(t, line, span(1, 1), func(t *testing.T, r *rig) {
		r.runFor(10*second, Options{Addresses: span(1, 1)})
		r.spoil(line)
		from := r.now()
		r.restless(line, span(1, 1))
		time.Sleep(time.Minute)
		// Two reads for each of 60 polls, and the settings twice.
		if n := r.requestsSince(from); n > 130 {
			t.Errorf("%d requests in a minute", n)
		}
	})
}

func TestDamagedNeighboursOnASlowBusLeaveASoundPackFresh(t *testing.T) {
	line := bms.Options{Kind: bms.PB, Paced: true, Latency: 200 * ms}
	simulate(t, line, span(1, 16), func(t *testing.T, r *rig) {
		r.runFor(time.Minute, Options{Addresses: span(1, 16)})
		line.Mangle = func(frame []byte) []byte {
			if frame[addressAt] != 1 {
				frame[30] ^= 1
			}
			return frame
		}
		r.sim.Configure(line)
		from := r.now()
		time.Sleep(2 * time.Minute)
		if wait := r.longestWait(from, listedName(1)); wait > 9*second {
			t.Errorf("unread for %v", wait)
		}
	})
}
