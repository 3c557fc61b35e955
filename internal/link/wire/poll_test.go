package wire

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/sim/bms"
)

func span(from, to int) (addresses []int) {
	for address := from; address <= to; address++ {
		addresses = append(addresses, address)
	}
	return addresses
}

func listedName(address int) string { return fmt.Sprintf("ttyUSB0__0x%02X", address) }

// longestRound is 15 % above the wire limit for 16 packs.
const longestRound = 2050 * ms * 115 / 100

// round is the mean time between a pack's readings once all have been introduced.
func (r *rig) round(name string) time.Duration {
	all := r.since(30*second, name)
	return (all[len(all)-1].at - all[0].at) / time.Duration(len(all)-1)
}

func TestSixteenPacksArePolledNearTheWireLimit(t *testing.T) {
	for _, latency := range []time.Duration{0, 10 * ms} {
		simulate(t, bms.Options{Kind: bms.PB, Latency: latency}, span(0, 15), func(t *testing.T, r *rig) {
			r.runFor(5*time.Minute, Options{Addresses: span(0, 15)})
			for _, address := range span(0, 15) {
				r.first(0, listedName(address), 12*second)
			}
			round := r.round(listedName(7))
			t.Logf("with a latency of %v, a round takes %v", latency, round)
			if round > longestRound {
				t.Errorf("a round takes %v", round)
			}
			r.wantOwnReadings()
		})
	}
}

func TestOccasionalSlowRepliesDoNotLengthenEveryRound(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hesitate := func(frame []byte) []byte {
		if random.IntN(8) == 0 {
			time.Sleep(16 * ms)
		}
		return frame
	}
	simulate(t, bms.Options{Kind: bms.PB, Latency: 10 * ms, Mangle: hesitate}, span(1, 16), func(t *testing.T, r *rig) {
		r.runFor(5*time.Minute, Options{Addresses: span(1, 16)})
		if round := r.round(listedName(7)); round > longestRound {
			t.Errorf("a round takes %v", round)
		}
	})
}

func TestLineRestsBeforeEveryRequest(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB, Latency: 30 * ms}, span(1, 9), func(t *testing.T, r *rig) {
		traffic, stop := r.env.Tap.Listen()
		r.runFor(45*second, Options{})
		stop()
		var last time.Time
		requests := 0
		for chunk := range traffic {
			if chunk.Sent {
				if requests++; chunk.At.Sub(last) < 100*ms {
					t.Fatalf("request %d followed after %v", requests, chunk.At.Sub(last))
				}
			}
			last = chunk.At
		}
		if requests < 200 || requests < len(r.sim.Received())-1 {
			t.Errorf("tapped %d of %d requests", requests, len(r.sim.Received()))
		}
	})
}

// On a chain of inverter BMSs, one pack of eight used to stay missing if it did not answer at the start.
func TestChainIsFoundAndLatecomersJoinIt(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB, Echo: true}, []int{1, 2, 3, 4, 6, 7, 10, 15}, func(t *testing.T, r *rig) {
		r.runFor(10*time.Minute, Options{})
		r.first(0, listedName(15), 20*second)
		joined := r.now()
		r.sim.Set(5, pack(5))
		time.Sleep(2 * time.Minute)
		r.first(joined, listedName(5), 70*second)
		if n := len(r.names()); n != 9 {
			t.Errorf("found %v", r.names())
		}
		r.wantOwnReadings()
	})
}

func TestSearchDoesNotSlowAPackThatWasFound(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB, Latency: 10 * ms}, []int{1}, func(t *testing.T, r *rig) {
		r.runFor(5*time.Minute, Options{})
		if wait := r.longestWait(2*second, plain); wait > second+drift {
			t.Errorf("went %v without a reading", wait)
		}
		asked := map[byte]bool{}
		for _, request := range r.sim.Received()[1:] {
			asked[request.Data[0]] = true
		}
		if len(asked) != 15 || asked[0] {
			t.Errorf("asked %v", asked)
		}
	})
}

// With the cable pulled at the BMS, the last values must not go on being reported as live.
func TestSilentPackStopsAloneAndReturns(t *testing.T) {
	for _, count := range []int{1, 3, 15} {
		simulate(t, bms.Options{Kind: bms.PB}, span(1, count), func(t *testing.T, r *rig) {
			r.runFor(time.Minute, Options{Addresses: span(1, count)})
			usual := r.longestWait(20*second, listedName(count))
			r.sim.Silence(1, true)
			silenced := r.now()
			time.Sleep(2 * time.Minute)
			if n := len(r.since(silenced+100*ms, listedName(1))); n != 0 || r.env.Health.Report().Timeouts == 0 {
				t.Errorf("%d readings from a silent pack; %+v", n, r.env.Health.Report())
			}
			if wait := r.longestWait(silenced, listedName(count)); count > 1 && wait > usual+serialPatience {
				t.Errorf("one of %d neighbours waited %v, and usually %v", count-1, wait, usual)
			}
			returned := r.now()
			r.sim.Silence(1, false)
			time.Sleep(10 * second)
			r.first(returned, listedName(1), 10*second)
		})
	}
}

func TestOnlyListedAddressesAreAsked(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB}, []int{1, 10, 247}, func(t *testing.T, r *rig) {
		// 0x10 is sixteen, and is often typed for ten.
		r.runFor(time.Minute, Options{Addresses: []int{0x10, 247}})
		r.wantNames("ttyUSB0__0xF7")
		if n := r.logLines("no answer from address 0x10 (16)"); n != 1 {
			t.Errorf("warned %d times", n)
		}
	})
}

func TestSerialNumberAndLimitsComeWithTheFirstReading(t *testing.T) {
	for _, noTriggers := range []bool{false, true} {
		simulate(t, bms.Options{Kind: bms.PB, NoTriggers: noTriggers}, nil, func(t *testing.T, r *rig) {
			reading := pack(1)
			reading.Probes[3] = battery.Some[battery.Celsius](-4)
			r.sim.Set(1, reading)
			r.runFor(5*second, Options{})
			got := r.first(0, plain, 2*second).reading
			if limit, _ := got.Settings.Get(battery.ChargeCurrentLimit); limit != 150 || got.Device.Serial != "40000000001" || got.Probes != reading.Probes {
				t.Errorf("%v A, %+v, %v", limit, got.Device, got.Probes)
			}

			reading.Settings.Set(battery.ChargeCurrentLimit, 40)
			r.sim.Set(1, reading)
			time.Sleep(35 * second)
			got = r.first(r.now()-2*second, plain, 2*second).reading
			if limit, _ := got.Settings.Get(battery.ChargeCurrentLimit); limit != 40 {
				t.Errorf("a limit that was changed in the app still reads %v A", limit)
			}
		})
	}
}

func isRecord(frame []byte, record bms.Record) bool {
	return len(frame) >= 300 && frame[4] == byte(record)
}

func TestPackWithoutDeviceInfoIsReadAndAskedAgain(t *testing.T) {
	statusOnly := func(frame []byte) []byte {
		if isRecord(frame, bms.StatusRecord) {
			return frame
		}
		return nil
	}
	simulate(t, bms.Options{Kind: bms.PB, Mangle: statusOnly}, []int{1}, func(t *testing.T, r *rig) {
		r.runFor(30*second, Options{})
		r.first(0, plain, 1500*ms)
		r.sim.Configure(bms.Options{Kind: bms.PB})
		time.Sleep(15 * second)
		if got := r.first(r.now()-2*second, plain, 2*second).reading.Device.Serial; got != "40000000001" {
			t.Errorf("serial number %q", got)
		}
	})
}

// Firmware from 15.36 on has ignored a status request that did not closely follow another request.
func TestPackThatIgnoresALoneRequestIsRead(t *testing.T) {
	var sim *bms.BMS
	deaf := func(frame []byte) []byte {
		requests := sim.Received()
		before := requests[max(len(requests)-2, 0)]
		if isRecord(frame, bms.StatusRecord) && (before.Data[0] != 1 || before.Data[3] == 0x20 || time.Since(before.At) > 300*ms) {
			return nil
		}
		return frame
	}
	simulate(t, bms.Options{Kind: bms.PB, NoReads: true, Mangle: deaf}, []int{1}, func(t *testing.T, r *rig) {
		sim = r.sim
		r.runFor(5*time.Minute, Options{})
		r.first(0, plain, 2*second)
		if n, wait := len(r.since(0, plain)), r.longestWait(2*second, plain); n < 280 || wait > 2500*ms {
			t.Errorf("%d readings in 300 s, up to %v apart", n, wait)
		}
	})
}

func TestTriggersAreTakenUpAgainOnceTheyWork(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB, NoTriggers: true}, []int{1}, func(t *testing.T, r *rig) {
		r.runFor(10*second, Options{})
		r.sim.Configure(bms.Options{Kind: bms.PB})
		time.Sleep(30 * second)
		if d := r.first(r.now()-2*second, plain, 2*second); d.origin.Protocol != battery.PB55AA {
			t.Errorf("still read as %s", d.origin.Protocol)
		}
	})
}

func TestSlowPacksKeepTheirOwnReadings(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB, Latency: 180 * ms}, span(1, 3), func(t *testing.T, r *rig) {
		r.runFor(2*time.Minute, Options{})
		r.wantNames(plain, listedName(2), listedName(3))
		r.wantOwnReadings()
		if wait := r.longestWait(time.Minute, plain); wait > 2*second {
			t.Errorf("went %v without a reading", wait)
		}
	})
}

func TestHarmlessQuirksLoseNoReading(t *testing.T) {
	for name, mangle := range map[string]func([]byte) []byte{
		"padding":            func(f []byte) []byte { return slices.Concat(f[:300], []byte{0}, f[300:], []byte{0}) },
		"no acknowledgement": func(f []byte) []byte { return f[:300] },
		"noise first":        func(f []byte) []byte { return append([]byte{0xFF, 0x55, 0xAA, 0x01, 0x10}, f...) },
		"cut, then whole":    func(f []byte) []byte { return slices.Concat(f[:120], f) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, bms.Options{Kind: bms.PB, Mangle: mangle}, []int{1, 2}, func(t *testing.T, r *rig) {
				r.runFor(time.Minute, Options{})
				r.wantOwnReadings()
				if wait := max(r.longestWait(5*second, plain), r.longestWait(5*second, listedName(2))); wait > 1300*ms {
					t.Errorf("went %v without a reading", wait)
				}
			})
		})
	}
}

func TestDamagedReplyIsAskedForAgainAtOnce(t *testing.T) {
	simulate(t, bms.Options{Kind: bms.PB}, span(1, 1), func(t *testing.T, r *rig) {
		r.runFor(20*second, Options{Addresses: span(1, 1), PollInterval: 5 * second})
		from := r.now()
		r.spoil(bms.Options{Kind: bms.PB})
		time.Sleep(10 * second)
		if wait := r.longestWait(from, listedName(1)); wait > 5500*ms {
			t.Errorf("unread for %v", wait)
		}
	})
}

// A request that goes out before the last reply is in could leave every later reply one behind.
func TestPollingCatchesUpWithSlowReplies(t *testing.T) {
	for port, latencies := range map[string][]time.Duration{"/dev/ttyUSB0": {150 * ms, 250 * ms}, "tcp://gateway:8899": {320 * ms, 600 * ms, 900 * ms}} {
		for _, latency := range latencies {
			addresses := span(1, 4)
			simulate(t, bms.Options{Kind: bms.PB, Latency: latency}, addresses, func(t *testing.T, r *rig) {
				r.run(Options{Port: port, Addresses: addresses})
				time.Sleep(time.Minute)
				from, timeouts := r.now(), r.env.Health.Report().Timeouts
				time.Sleep(5 * time.Minute)
				r.wantOwnReadings()
				if missed := r.env.Health.Report().Timeouts - timeouts; missed > 0 || len(r.names()) != len(addresses) {
					t.Errorf("%s, %v: %d timeouts, read %v", port, latency, missed, r.names())
				}
				for _, name := range r.names() {
					// Four polls and the settings, each with its gap and its 28 ms on the wire.
					if wait := r.longestWait(from, name); wait > 5*(latency+gap+30*ms) {
						t.Errorf("%v: %s went unread for %v", latency, name, wait)
					}
				}
			})
		}
	}
}

// One bad read has put billions of volts on the screen.
func TestDamagedRepliesAreCountedAndNeverDelivered(t *testing.T) {
	for _, kind := range []bms.Kind{bms.Classic, bms.PB} {
		random := rand.New(rand.NewPCG(1, uint64(kind)))
		damage := func(frame []byte) []byte {
			switch random.IntN(8) {
			case 0:
				frame[20+random.IntN(200)] ^= 0x40
			case 1:
				return frame[:random.IntN(280)]
			case 2:
				return bytes.Repeat(frame, 2)
			}
			return frame
		}
		simulate(t, bms.Options{Kind: kind, Mangle: damage}, span(1, 3), func(t *testing.T, r *rig) {
			r.runFor(10*time.Minute, Options{})
			r.wantOwnReadings()
			all := r.since(0, plain)
			for _, d := range all {
				if d.reading.Cells != all[0].reading.Cells || d.reading.Check() != nil {
					t.Fatalf("delivered %+v", d.reading)
				}
			}
			report := r.env.Health.Report()
			if wait := r.longestWait(0, plain); len(all) < 400 || wait > 9*second || report.Checksum < 30 || report.Malformed < 30 {
				t.Errorf("%d readings, up to %v apart; %+v", len(all), wait, report)
			}
		})
	}
}

func TestImplausibleReadingsReachControlAndAreCounted(t *testing.T) {
	simulate(t, bms.Options{}, nil, func(t *testing.T, r *rig) {
		broken := pack(1)
		broken.Voltage = battery.Some[battery.Volts](40)
		r.sim.Set(1, broken)
		r.runFor(20*second, Options{})
		if report := r.env.Health.Report(); report.Implausible < 19 || report.Readings != 0 || report.Reconnects != 0 {
			t.Errorf("%+v", report)
		}
	})
}

func TestSteadyPollWakesTwiceAndReadsPromptly(t *testing.T) {
	for _, kind := range []bms.Kind{bms.Classic, bms.PB} {
		simulate(t, bms.Options{Kind: kind, Latency: 60 * ms}, []int{1}, func(t *testing.T, r *rig) {
			var delays []time.Duration
			r.env.Deliver = func(*battery.Origin, *battery.Reading) error {
				r.cable.locked(func() { delays = append(delays, time.Since(r.cable.lastByte)) })
				return nil
			}
			r.runFor(10*second, Options{Addresses: []int{1}})
			before := r.cable.wakeUps()
			time.Sleep(300 * second)
			if n := r.cable.wakeUps() - before; n > 300*22/10 {
				t.Errorf("%d wake-ups in 300 polls", n)
			}
			r.cable.locked(func() {
				if slowest := slices.Max(delays); slowest > 5*ms {
					t.Errorf("a reply lay unread for %v", slowest)
				}
			})
			r.sim.Configure(bms.Options{Kind: kind, Paced: true})
			time.Sleep((measureEvery + 5) * second)
			r.cable.locked(func() {
				if last := delays[len(delays)-1]; last > 5*ms {
					t.Errorf("after the BMS sped up, a reply lay unread for %v", last)
				}
			})
		})
	}
}

func TestFloodCostsFewWakeUpsAndIsRecoveredFrom(t *testing.T) {
	for _, kind := range []bms.Kind{bms.Classic, bms.PB, bms.Master} {
		simulate(t, bms.Options{Kind: kind}, []int{0, 1}, func(t *testing.T, r *rig) {
			r.runFor(10*second, Options{})
			before, noise := r.cable.wakeUps(), rand.NewChaCha8([32]byte{})
			chunk := make([]byte, 64)
			for range 15_000 {
				_, _ = noise.Read(chunk)
				r.sim.Inject(chunk)
				time.Sleep(ms)
			}
			if n := r.cable.wakeUps() - before; n > 15*150 {
				t.Errorf("%d wake-ups for 15,000 chunks in 15 s", n)
			}
			ended := r.now()
			time.Sleep(10 * second)
			r.first(ended, plain, 10*second)
			r.wantOwnReadings()
		})
	}
}
