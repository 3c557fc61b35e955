package control_test

import (
	"strings"
	"testing"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/control"
)

const bank = battery.BankID

// bankOfThree has been running for long enough to offer the sum of its equal packs.
func bankOfThree(t *testing.T, changes ...func(*control.Settings)) (r *rig, a, b, c *fakePack) {
	r = newRig(t, append(changes, asBank)...)
	a, b, c = r.add("A"), r.add("B"), r.add("C")
	r.run(time.Minute)
	return r, a, b, c
}

func TestBankAloneCarriesTheLimits(t *testing.T) {
	r, a, b, _ := bankOfThree(t)
	r.wantLimits(bank, 55.2, 150, 180)
	for _, id := range []string{"A", "B", "C"} {
		st := r.status(id)
		equal(t, id+" is a mere member", st.Role == battery.Member && st.Authority == battery.Observer && !st.Switches.Available, true)
	}
	a.Capacity, a.SoC = battery.Some[battery.AmpHours](140), percent(100)
	a.amps(-1)
	b.amps(-2)
	b.cells(3.28, 3.31, 3.3)
	b.celsius(30)
	b.Alarms[battery.CellImbalance] = battery.Critical
	r.run(2 * time.Second)
	st := r.status(bank)
	equal(t, "SoC", st.SoC, percent(60))
	equal(t, "capacity", st.Capacity, battery.Some[battery.AmpHours](700))
	equal(t, "current", st.Current, amps(-3))
	equal(t, "lowest cell", st.LowestCell, battery.Some(battery.Cell{Volts: 3.28, Number: 1, Pack: "ttyB"}))
	equal(t, "hottest pack", st.Hottest.Or(battery.Probe{}).Pack, "ttyB")
	r.wantAlarm(bank, battery.CellImbalance, battery.Critical)
	r.wantLimits(bank, 55.2, 125, 150) // the large packs take two fifths each
}

// A blocked pack still advertised its CCL, so the other could take double.
func TestOpenMOSFETAddsNothingButAClosedZeroStopsAll(t *testing.T) {
	r, _, b, c := bankOfThree(t)
	c.ChargeMOSFET = battery.Some(false)
	c.celsius(0)
	r.poll()
	r.wantLimits(bank, 55.2, 100, 45)
	equal(t, "modules", r.status(bank).Modules, battery.Modules{Online: 3, BlockingCharge: 1})
	b.celsius(0)
	r.poll()
	equal(t, "headline", r.status(bank).Headline(), "Charge stopped: probe 1 of ttyB is at 0 °C")
}

func TestFirstPackReadAfterALoadStepIsNotTakenToCarryItAll(t *testing.T) {
	r, a, b, c := bankOfThree(t)
	r.each = func() { r.wantLimits(bank, 55.2, 150, 180) }
	for _, load := range []battery.Amps{-59, 0, 49, -59} {
		a.amps(load)
		b.amps(load)
		c.amps(load)
		r.run(20 * time.Second)
	}
}

// One aggregator's estimate of the shares ran away to 116:1.
func TestShareEstimateIsBounded(t *testing.T) {
	r, a, b, c := bankOfThree(t)
	a.amps(20)
	b.amps(20)
	r.run(time.Hour)
	a.amps(0)
	b.amps(0)
	c.celsius(0.2) // 1.25 A; it is still taken to draw a fifth of its due
	r.poll()
	if ccl := r.offered(bank).Charge.Amps; !near(ccl, 1.25*(1.5+1.5+0.2)/0.2, 0.5) {
		t.Errorf("CCL %v A", ccl)
	}
}

func TestCeilingsOfThePackAndOfTheBank(t *testing.T) {
	r, _, b, _ := bankOfThree(t)
	b.Device.Serial = "SN42"
	r.poll()
	for _, section := range []control.PackSection{{Pack: "sn42"}, {Pack: "/dev/ttyB"}, {Pack: "ttyB", Address: battery.Some(1)}} {
		r.configure(func(s *control.Settings) {
			section.PackSettings = s.Pack
			section.Name, section.MaxCharge = "Garage", 20
			s.Packs = []control.PackSection{section, {Pack: "ttyA", Address: battery.Some(2), PackSettings: section.PackSettings}}
			s.Bank.MaxDischarge = amps(100)
		})
		r.wantLimits(bank, 55.2, 60, 100)
		equal(t, "reason", r.status(bank).ChargeReason(), "Charge limited to 60 A: the configured maximum of Garage")
		equal(t, "the other's name", r.status("A").Name, "ttyA")
	}
	r.configure(func(s *control.Settings) { s.Bank.MaxCharge = amps(45) })
	r.wantLimits(bank, 55.2, 45, 100)
}

// With a CVL per pack, the lowest cuts the other's balancing short and the highest overrides its protection.
func TestBankFloatsWhenAllAreDoneAndProtectionWins(t *testing.T) {
	r, a, b, c := bankOfThree(t)
	for _, p := range r.packs {
		p.level(3.45)
		p.soc(99)
		p.Balancing = battery.Some(true)
	}
	c.cells(3.42, 3.45, 3.45)
	r.run(time.Hour)
	r.wantStage(bank, battery.Bulk)
	b.cells(3.4, 3.52, 3.42)
	r.poll()
	equal(t, "reason", r.status(bank).VoltageReason(), "Charge voltage 54.73 V: cell 2 of ttyB is at 3.52 V")
	b.Reading, c.Reading = a.Reading, a.Reading
	r.run(16 * time.Minute)
	r.wantStage(bank, battery.FloatTransition)
	equal(t, "a member's syncs", r.status("C").History.Syncs, battery.Some(1))
}

func TestSilentMemberShrinksTheBankUntilItIsBackOrForgotten(t *testing.T) {
	r, _, _, c := bankOfThree(t)
	offline := func() {
		t.Helper()
		r.wantLimits(bank, 54, 100, 120)
		r.wantAlarm(bank, battery.BMSCable, battery.Warning)
		equal(t, "modules", r.status(bank).Modules, battery.Modules{Online: 2, Offline: 1})
	}
	c.silent = true
	r.run(10 * time.Second)
	offline()
	c.silent = false
	r.run(22 * time.Minute)
	r.wantLimits(bank, 55.2, 150, 180)

	c.silent = true
	r.restart()
	r.run(5 * time.Second)
	r.wantAlarm(bank, battery.BMSCable, battery.OK) // no alarm for a plain reboot
	r.run(time.Hour)
	offline()

	r.command(battery.Command{Battery: "C", Action: battery.Forget})
	r.run(22 * time.Minute)
	r.wantLimits(bank, 55.2, 100, 120)
	equal(t, "alarms", r.status(bank).Alarms, battery.Alarms{})
	equal(t, "status of the forgotten pack", r.shown["C"], nil)
}

func TestFloatCapCanBeTurnedOff(t *testing.T) {
	r, a, _, _ := bankOfThree(t, func(s *control.Settings) { s.Bank.FloatWhenOffline = false })
	a.silent = true
	r.run(time.Minute)
	r.wantLimits(bank, 55.2, 100, 120)
}

func TestOutageTableAppliesWhenAllFallSilent(t *testing.T) {
	r, a, b, c := bankOfThree(t)
	c.DischargeMOSFET = battery.Some(false)
	for _, p := range []*fakePack{a, b, c} {
		r.poll()
		p.silent = true
	}
	r.run(2 * time.Minute)
	r.wantLimits(bank, 54, 150, 120)
	r.restart()
	r.run(29 * time.Minute)
	r.wantLimits(bank, 54, 0, 0)
	r.wantAlarm(bank, battery.BMSCable, battery.Critical)
}

func TestMemberWithABrokenSenseWireStopsTheCharge(t *testing.T) {
	r, a, _, _ := bankOfThree(t)
	a.Cells.All()[4] = 0
	r.run(3 * time.Second)
	r.each = func() { equal(t, "CCL", r.offered(bank).Charge.Amps, 0) }
	r.run(2 * time.Minute)
	r.wantAlarm(bank, battery.InternalFailure, battery.Critical)
	r.each, a.ChargeMOSFET = nil, battery.Some(false)
	r.run(2 * time.Minute)
	r.wantLimits(bank, 54, 100, 120)
}

func TestPackWithAnotherCellCountIsLeftOut(t *testing.T) {
	r := newRig(t, asBank)
	setCells(&r.add("odd").Reading, 8, 3.3, 3.3, 3.3)
	r.add("A")
	r.add("B")
	r.run(time.Minute)
	r.wantLimits(bank, 55.2, 100, 120)
	st := r.status("odd")
	if st.Offered.Known() || !st.Misconfigured || !strings.Contains(st.Problem, "8 cells and the bank has 16") || r.status(bank).Problem != st.Problem {
		t.Errorf("%s: %q", st.Authority, st.Problem)
	}
}

func TestLastingVoltageDifferenceWarnsOfAFuse(t *testing.T) {
	r, a, b, c := bankOfThree(t)
	a.level(3.22)
	a.DischargeMOSFET = battery.Some(false) // which explains it
	b.level(3.26)
	c.amps(10)
	r.run(50 * time.Second)
	r.wantAlarm(bank, battery.FuseBlown, battery.OK)
	r.run(20 * time.Second)
	r.wantAlarm(bank, battery.FuseBlown, battery.Warning)
	r.wantAlarm("A", battery.FuseBlown, battery.OK)
	r.wantAlarm("B", battery.FuseBlown, battery.Warning)
	equal(t, "the pack is named", strings.Contains(r.status(bank).Problem, "ttyB"), true)
	b.level(3.3)
	r.run(70 * time.Second)
	r.wantAlarm(bank, battery.FuseBlown, battery.OK)
}

// A shunt was counted as one more pack, which doubled the current.
func TestShuntMeasuresTheBank(t *testing.T) {
	r, a, b, c := bankOfThree(t, withCounter)
	for _, p := range []*fakePack{a, b, c} {
		p.amps(-20)
	}
	r.c.Sense(control.Shunt{Current: amps(-84)})
	r.run(time.Hour)
	st := r.status(bank)
	equal(t, "current", st.Current, amps(-84))
	equal(t, "a member's current", r.status("A").Current, amps(-20))
	equal(t, "SoC", st.SoC, percent(40))
	equal(t, "modules", st.Modules, battery.Modules{Online: 3})
}

func TestPinnedMemberRepeatsTheBankEvenWhenMissing(t *testing.T) {
	r, a, b, _ := bankOfThree(t)
	r.c.Pin("A", r.now)
	b.celsius(5)
	r.poll()
	r.wantLimits("A", 55.2, 75, 90)
	equal(t, "warns", strings.Contains(r.status("A").Problem, "automatic"), true)
	a.silent = true
	r.restart()
	r.c.Pin("A", 0)
	r.run(10 * time.Second)
	equal(t, "its offer", r.offered("A"), r.offered(bank))
}

func TestTurningTheBankOnAndOffCarriesEverythingOver(t *testing.T) {
	r, _ := floated(t)
	r.add("B").Reading = r.packs[0].Reading
	r.run(time.Hour)
	r.flip("B", battery.DisableDischarging, true)

	r.settings.Bank.Enabled = battery.Some(true)
	r.c.Configure(r.settings, r.now)
	for st := range r.c.Changed {
		equal(t, "the first change", st.ID, bank)
		r.shown[bank] = new(*st)
		break
	}
	r.collect()
	r.wantLimits(bank, 54, 50, 0)
	equal(t, "a member's authority", r.status("A").Authority, battery.Observer)
	r.run(2 * time.Minute)
	r.wantLimits(bank, 55.2, 100, 0) // B had not been full

	r.configure(func(s *control.Settings) { s.Bank.Enabled = battery.Some(false) })
	equal(t, "the bank's status", r.shown[bank], nil)
	r.wantLimits("A", 55.2, 50, 0)
	r.wantLimits("B", 55.2, 50, 0)
}

func TestInverterFormsABankFromTheSecondPack(t *testing.T) {
	r := newRig(t, func(s *control.Settings) { s.Bank.WhenSeveral = true })
	r.add("A")
	r.poll()
	equal(t, "role of one", r.status("A").Role, battery.Pack)
	r.add("B")
	r.poll()
	r.wantLimits(bank, 55.2, 50, 60)
	equal(t, "uncombined", r.c.Uncombined(), false)
}

// After a restart the pack that had been left out was the first in the list, and the bank took its voltage.
func TestTieOfCellCountsGoesToThePackInControl(t *testing.T) {
	r := newRig(t, asBank)
	odd := r.add("odd")
	r.add("A")
	r.run(time.Minute)
	setCells(&odd.Reading, 8, 3.3, 3.3, 3.3)
	r.configure(func(s *control.Settings) { s.Bank.Enabled, s.Bank.WhenSeveral = battery.Opt[bool]{}, true })
	r.run(time.Minute)
	r.restart()
	r.start()
	r.wantLimits(bank, 55.2, 50, 60)
}

// A cut-off pack takes no share, so the tightest of the others reaches its limit sooner.
func TestOpenMOSFETLeavesItsShareToTheOthers(t *testing.T) {
	r, _, b, c := bankOfThree(t)
	c.ChargeMOSFET = battery.Some(false)
	b.celsius(2)
	r.poll()
	r.wantLimits(bank, 55.2, 25, 63)
}
