package control_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/control"
)

func percent(p battery.Percent) battery.Opt[battery.Percent] { return battery.Some(p) }
func amps(a battery.Amps) battery.Opt[battery.Amps]          { return battery.Some(a) }

func TestCounterCountsBesideTheBMS(t *testing.T) {
	r := newRig(t, withCounter)
	p := r.add("A")
	p.amps(-28)
	p.Alarms[battery.LowSoC] = battery.Critical
	r.run(time.Hour + time.Second)
	st := r.status("A")
	equal(t, "SoC", st.SoC, percent(40))
	equal(t, "the BMS's", st.BMSSoC, percent(50))
	equal(t, "consumed", st.Consumed, battery.Some[battery.AmpHours](-168))
	r.wantAlarm("A", battery.LowSoC, battery.OK)
}

// An hour after a 3 s dip, one low sample took the SoC from 50 % to 0.
func TestOnlyALastingLowCellEmptiesTheCounter(t *testing.T) {
	r := newRig(t, withCounter)
	p := r.add("A")
	p.amps(-0.6)
	for _, dip := range []time.Duration{3 * time.Second, 59 * time.Second} {
		p.cells(2.85, 3.3, 3.3)
		r.run(dip)
		p.level(3.3)
		r.run(time.Hour)
	}
	equal(t, "SoC after dips", r.status("A").SoC, percent(49.6))
	p.cells(2.85, 3.3, 3.3)
	r.run(62 * time.Second)
	equal(t, "SoC at empty", r.status("A").SoC, percent(0))
	equal(t, "full discharges", r.status("A").History.FullDischarges, battery.Some(1))
}

func TestCounterLearnsTheCurrentThatReadsAsZero(t *testing.T) {
	r, p := floated(t, withCounter)
	// 0.35 A drains unseen for 20 hours, and 7 Ah are put back.
	idleDay := func() battery.Opt[battery.Percent] {
		p.amps(0)
		p.level(3.33)
		r.run(20 * time.Hour)
		return r.status("A").SoC
	}
	equal(t, "SoC before learning", idleDay(), percent(100))
	p.amps(42)
	r.run(10 * time.Minute)
	r.flip("A", battery.TopBalance, true)
	p.amps(0)
	p.level(3.45)
	r.run(16 * time.Minute)
	equal(t, "SoC after learning", idleDay(), percent(97.5))
}

func TestCounterBridgesARestartWithTheBMS(t *testing.T) {
	r := newRig(t, withCounter)
	p := r.add("A")
	r.poll()
	r.command(battery.Command{Battery: "A", Action: battery.SetSoC, SoC: 97})
	r.restart()
	p.soc(30) // 20 points went while the GX was off
	r.poll()
	equal(t, "SoC", r.status("A").SoC, percent(77))
}

// An invalid value from the shunt ended the old driver's process.
func TestShuntFallsBackToTheBMS(t *testing.T) {
	r := newRig(t)
	r.add("A").amps(-5)
	for _, c := range []struct {
		shunt  control.Shunt
		amps   battery.Amps
		soc    battery.Percent
		source battery.SoCSource
	}{
		{control.Shunt{Current: amps(-7), SoC: percent(81)}, -7, 81, battery.FromShunt},
		{control.Shunt{Current: amps(battery.Amps(math.NaN())), SoC: percent(-1)}, -5, 50, battery.FromBMS},
		{control.Shunt{Current: amps(-7)}, -7, 50, battery.FromBMS},
		{control.Shunt{}, -5, 50, battery.FromBMS},
	} {
		r.c.Sense(c.shunt)
		r.poll()
		st := r.status("A")
		equal(t, "current", st.Current, amps(c.amps))
		equal(t, "SoC", st.SoC, percent(c.soc))
		equal(t, "source", st.SoCSource, c.source)
	}
}

func TestShuntIsNotAttributedToOneOfSeveralPacks(t *testing.T) {
	r := newRig(t)
	r.add("A")
	r.add("B")
	r.c.Sense(control.Shunt{Current: amps(-7)})
	r.run(2 * time.Second)
	equal(t, "current", r.status("A").Current, amps(0))
	equal(t, "says so", strings.Contains(r.status("A").Problem, "BANK"), true)
}

func TestTimeEstimates(t *testing.T) {
	r := newRig(t, func(s *control.Settings) { s.Gauge.TimeToSoC = []int{90, 40} })
	p := r.add("A")
	p.amps(-28)
	r.poll()
	st := r.status("A")
	published := st.TimeToSoC
	equal(t, "to 20 %", st.SecondsToGo, battery.Some[int64](3*3600))
	equal(t, "a point behind", published[0], battery.TimeToSoC{SoC: 90})
	r.c.SetDischargeFloor(percent(10))
	r.poll()
	equal(t, "to the ESS floor", st.SecondsToGo, battery.Some[int64](4*3600))
	p.amps(14)
	r.run(time.Hour)
	equal(t, "to full", st.SecondsToGo, battery.Some[int64](10*3600))
	equal(t, "a point ahead", st.TimeToSoC[0].Seconds, battery.Some[int64](8*3600))
	equal(t, "the slice that was published first", published[1].Seconds, battery.Some[int64](3600))
}

func TestHealthComesFromTheBMSOrItsCycles(t *testing.T) {
	r := newRig(t)
	p := r.add("A")
	p.Cycles = battery.Some(600)
	r.poll()
	equal(t, "from cycles", r.status("A").SoH, percent(90))
	p.SoH = percent(97)
	r.poll()
	equal(t, "from the BMS", r.status("A").SoH, percent(97))
}

func TestChargeRequestHasHysteresisAndNeedsRoom(t *testing.T) {
	r := newRig(t, func(s *control.Settings) { s.Gauge.ChargeRequestBelow = percent(10) })
	p := r.add("A")
	for _, step := range []struct {
		soc     battery.Percent
		celsius battery.Celsius
		want    bool
	}{{11, 25, false}, {9, 25, true}, {29, 25, true}, {30, 25, false}, {5, -5, false}} {
		p.soc(step.soc)
		p.celsius(step.celsius)
		r.poll()
		equal(t, "request", r.status("A").ChargeRequest, step.want)
	}
}

// The old driver's alarm counts never rose, and the same part could not be cleared twice.
func TestHistoryCountsAndClears(t *testing.T) {
	r := newRig(t)
	p := r.add("A")
	p.Cycles = battery.Some(2)
	p.level(3.125) // 50 V
	p.amps(-20)
	r.run(time.Hour + time.Second)
	h := &r.status("A").History
	equal(t, "drawn", h.TotalDrawn, battery.Some[battery.AmpHours](-580))
	equal(t, "average", h.AverageDischarge, battery.Some[battery.AmpHours](-290))
	equal(t, "last", h.LastDischarge, battery.Some[battery.AmpHours](-20))
	equal(t, "deepest", h.DeepestDischarge, battery.Some[battery.AmpHours](-140))
	equal(t, "energy", h.DischargedEnergy, battery.Some[battery.KilowattHours](31.24)) // 560 Ah × 54 V, and 1 kWh

	for range 2 {
		for _, level := range []battery.Level{battery.Warning, battery.Critical, battery.OK, battery.Warning, battery.OK} {
			p.Alarms[battery.LowVoltage] = level
			r.poll()
		}
		equal(t, "alarms", h.LowVoltageAlarms, battery.Some(2))
		r.command(battery.Command{Battery: "A", Action: battery.ClearHistory, Part: 5})
		equal(t, "alarms after clearing", h.LowVoltageAlarms, battery.Some(0))
	}
	p.level(3.3)
	r.restart()
	r.poll()
	h = &r.status("A").History
	equal(t, "minimum after a restart", h.MinimumVoltage, battery.Some[battery.Volts](50))
	r.command(battery.Command{Battery: "A", Action: battery.ClearHistory, Part: 1})
	equal(t, "minimum after clearing", h.MinimumVoltage, battery.Some[battery.Volts](52.8))
	equal(t, "drawn after clearing", h.TotalDrawn, battery.Some[battery.AmpHours](0))
	equal(t, "cycles", h.Cycles, battery.Some(2))
}

func TestCounterStandsStillInFloat(t *testing.T) {
	r, p := floated(t, withCounter)
	p.amps(-28)
	r.run(6 * time.Minute)
	p.amps(-0.3)
	r.run(10 * time.Hour)
	equal(t, "SoC", r.status("A").SoC, percent(99))
}

// The first reading comes before the chargers have their limits, and promised 64 days.
func TestTimeToGoFollowsTheCurrentRightAfterAStart(t *testing.T) {
	r := newRig(t)
	p := r.add("A")
	p.amps(0.2)
	r.poll()
	p.amps(50)
	r.poll()
	equal(t, "to full", r.status("A").SecondsToGo, battery.Some[int64](140*3600/50))
	r.run(time.Hour)
	p.silent = true
	r.run(time.Hour)
	p.silent = false
	p.amps(-28)
	r.poll()
	equal(t, "after a silence", r.status("A").SecondsToGo, battery.Some[int64](3*3600))
}

// Owners of dbus-serialbattery turn the key off to spare the BMS, and still have their counter resynchronised.
func TestWithoutAutoResetOnlyACompletedAbsorptionResetsTheCounter(t *testing.T) {
	for _, c := range []struct {
		reset  bool
		lowest battery.Volts
		want   battery.Percent
	}{{true, 3.45, 100}, {true, 3.43, 100}, {false, 3.45, 100}, {false, 3.43, 90}} {
		r := newRig(t, withCounter, func(s *control.Settings) { s.Gauge.ResetWhenFull = c.reset })
		p := r.add("A")
		p.soc(90)
		p.cells(c.lowest, 3.45, 3.45)
		r.run(20 * time.Minute)
		r.wantStage("A", battery.FloatTransition)
		equal(t, "SoC", r.status("A").SoC, percent(c.want))
	}
}
