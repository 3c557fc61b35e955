package control_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/control"
)

// machine calls the whole API in any order, with packs read one after another, and checks after every call.
type machine struct {
	*rig
	*rand.Rand
	// good is each pack's last valid reading, heard its time, and bad the implausible ones since.
	good  map[string]battery.Reading
	heard map[string]time.Duration
	bad   map[string]int
	// offers is what each battery offered after the previous call.
	offers map[string]offer
	// controlled is true once Venus OS has had limits in this run.
	controlled bool
	trace      []string
}

type offer struct {
	battery.Limits
	cells    int
	revision uint64
	at       time.Duration
	fellAt   [2]time.Duration
}

func choose[T any](m *machine, options ...T) T { return options[m.IntN(len(options))] }

func (m *machine) note(format string, args ...any) {
	m.trace = append(m.trace, fmt.Sprint(m.now, " ", fmt.Sprintf(format, args...)))
}

func (m *machine) expect(holds bool, st *battery.Status, what string) {
	if !holds {
		m.t.Fatalf("%s at %v: %s\n%+v\nbefore: %+v\n%q", st.ID, m.now, what, st.Offered, m.offers[st.ID], m.trace[max(0, len(m.trace)-25):])
	}
}

// pass lets time go by, with the ticks that the controller asks for.
func (m *machine) pass(d time.Duration) {
	end := m.now + d
	for at, ok := m.c.NextTick(); ok && at <= end; at, ok = m.c.NextTick() {
		m.now = max(m.now, at)
		m.c.Tick(m.now)
		if next, ok := m.c.NextTick(); ok && next <= m.now {
			m.t.Fatalf("a tick at %v asks for another at %v", m.now, next)
		}
		m.check()
	}
	m.now = end
}

func (m *machine) rounds(n int) {
	for range n {
		for _, p := range m.packs {
			m.pass(time.Second / time.Duration(len(m.packs)))
			if p.silent {
				continue
			}
			if m.bad[p.id]++; m.c.Observe(p.id, &p.origin, &p.Reading, m.now) == nil {
				m.good[p.id], m.heard[p.id], m.bad[p.id] = p.Reading, m.now, 0
			}
			m.check()
		}
	}
}

func (m *machine) changeReading(p *fakePack) {
	switch aspect := m.IntN(10); aspect {
	case 0, 1:
		others := choose[battery.Volts](m, 2.85, 3.1, 3.21, 3.3, 3.3, 3.4, 3.45)
		count := choose(m, 16, 16, 16, 16, 16, 16, 15, 8)
		setCells(&p.Reading, count, others-choose[battery.Volts](m, 0, 0.005, 0.1), others+choose[battery.Volts](m, 0, 0.005, 0.2), others)
	case 2:
		p.amps(choose[battery.Amps](m, 0, 0.3, 40, -40, 300))
	case 3:
		p.Probes[m.IntN(2)] = choose(m, battery.Some[battery.Celsius](25), battery.Some[battery.Celsius](-3), battery.Some[battery.Celsius](0.1), battery.Opt[battery.Celsius]{})
	case 4:
		p.ChargeMOSFET, p.DischargeMOSFET = battery.Some(m.IntN(3) > 0), battery.Some(m.IntN(3) > 0)
	case 5:
		p.SoC, p.Capacity = percent(choose[battery.Percent](m, 0, 15, 60, 100)), battery.Some(choose[battery.AmpHours](m, 0, 20, 280))
	case 6:
		p.Settings.Set(battery.CellOvervoltage, choose(m, 3.46, 3.65))
		p.Settings.Set(battery.ChargeCurrentLimit, choose(m, 5.0, 200))
	case 7:
		p.Voltage = battery.Some[battery.Volts](150)
	case 8:
		p.Current = battery.Opt[battery.Amps]{}
	default:
		p.Reading = healthy()
	}
	m.note("%s sends %v %v %v %v %v %v", p.id, p.Cells.Len(), p.Voltage, p.Current, p.Probes[:2], p.ChargeMOSFET, p.DischargeMOSFET)
}

func (m *machine) changeSettings(s *control.Settings) {
	switch key := m.IntN(9); key {
	case 0, 1:
		s.Bank.Enabled, s.Bank.WhenSeveral = choose(m, battery.Some(true), battery.Some(false), battery.Opt[bool]{}), m.IntN(2) == 0
	case 2:
		s.MaxCellVoltage, s.VoltageDrop = choose[battery.Volts](m, 3.4, 3.45, 3.55), choose[battery.Volts](m, -0.3, 0, 0.5)
	case 3:
		s.Pack.MaxCharge, s.Pack.MaxDischarge = choose[battery.Amps](m, 0, 50, 200), choose[battery.Amps](m, 0, 60, 200)
	case 4:
		s.StepMode, s.CVL.Mode, s.Stages.Enabled, s.Stages.Float = m.IntN(3) == 0, m.IntN(4), m.IntN(4) > 0, m.IntN(3) > 0
	case 5:
		s.Outage.Block, s.Outage.Timeout = m.IntN(4) == 0, choose(m, 0, 20*time.Second, 90*time.Second)
	case 6:
		s.Bank.MaxCharge, s.Bank.FloatWhenOffline = choose(m, amps(70), battery.Opt[battery.Amps]{}), m.IntN(2) == 0
	case 7:
		s.Stages.AbsorptionTime, s.Gauge.Counter = choose(m, 0, 20*time.Second), m.IntN(2) == 0
	default:
		s.MonitorOnly = m.IntN(4) == 0
	}
	m.note("settings %+v %+v monitor %v", s.Bank, s.Outage, s.MonitorOnly)
}

func (m *machine) event() {
	p := choose(m, m.packs...)
	switch m.IntN(16) {
	case 0, 1:
		p.silent = !p.silent
		m.note("%s silent %v", p.id, p.silent)
	case 2:
		for _, other := range m.packs {
			other.silent = !m.packs[len(m.packs)-1].silent
		}
		m.note("all silent %v", p.silent)
	case 3, 4:
		all := battery.AllSwitches()
		command := battery.Command{
			Battery: choose(m, p.id, bank), Switch: choose(m, all[:]...), On: m.IntN(2) == 0, SoC: 40, Part: 1, Name: choose(m, "", "Shed"),
			Action: choose(m, battery.SetSwitch, battery.SetSwitch, battery.SetSwitch, battery.Rename, battery.SetSoC, battery.ClearHistory, battery.Forget),
		}
		err := m.c.Command(command, m.now)
		if m.note("%+v: %v", command, err); err == nil && command.Action == battery.Forget {
			m.controlled = false
			delete(m.good, p.id)
		}
	case 5, 6:
		m.configure(m.changeSettings)
	case 7:
		id := choose(m, p.id, "")
		m.note("pin %q", id)
		m.c.Pin(id, m.now)
		delete(m.offers, id) // it may turn from its own limits to the bank's
	case 8:
		m.note("restart")
		for id := range m.heard {
			m.heard[id] -= m.now
			m.bad[id] = min(m.bad[id], 3) / 3 * 3
		}
		m.restart()
		m.controlled = false
		clear(m.offers)
	case 9:
		m.c.Sense(choose(m, control.Shunt{}, control.Shunt{Current: amps(80), SoC: percent(30)}))
		m.c.Adopt(p.id, control.Legacy{InFloat: battery.Some(m.IntN(2) == 0), SoC: percent(90)}, m.now)
	default:
		m.changeReading(p)
	}
	m.check()
	for st := range m.c.All {
		_, err := json.Marshal(st)
		m.expect(err == nil && st.Headline() != "", st, "a value is not a number")
	}
}

func (m *machine) check() {
	m.collect()
	maps.DeleteFunc(m.offers, func(id string, _ offer) bool { return m.shown[id] == nil || !m.shown[id].Offered.Known() })
	offering := false
	for st := range m.c.All {
		shown := m.shown[st.ID]
		if shown == nil {
			m.expect(!st.Ready, st, "ready, but never announced")
			continue
		}
		m.expect(shown.Authority == st.Authority && shown.Ready == st.Ready && shown.Connected == st.Connected, st, "a change was not announced")
		l, ok := shown.Offered.Get()
		if offering = offering || ok; !ok {
			continue
		}
		if shown.Role == battery.Member {
			m.expect(shown.Offered == m.shown[bank].Offered || l == m.undisclosed(), shown, "a pinned member differs from the bank")
			delete(m.offers, st.ID)
			continue
		}
		m.checkLevel(shown, &l)
		m.checkRise(shown, &l)
	}
	if m.controlled && !offering && !m.settings.MonitorOnly {
		m.t.Fatalf("nothing offers limits at %v\n%q", m.now, m.trace[max(0, len(m.trace)-25):])
	}
	m.controlled = offering
}

// undisclosed is the bank's newest decision, which shows a rise up to a second before it is announced.
func (m *machine) undisclosed() battery.Limits {
	for st := range m.c.All {
		return st.Offered.Or(battery.Limits{})
	}
	return battery.Limits{}
}

// checkLevel holds the limits against the settings, the switches, the outage table and the oracle.
func (m *machine) checkLevel(st *battery.Status, l *battery.Limits) {
	const e = 0.002
	s, cells := &m.settings, battery.Volts(st.CellCount.Or(0))
	got, most, age := [2]float64{float64(l.Charge.Amps), float64(l.Discharge.Amps)}, [2]float64{}, never
	m.expect(l.Voltage.Volts > 2*cells && l.Voltage.Volts <= cells*s.MaxCellVoltage+s.VoltageDrop+1e-9, st, "CVL out of range")
	m.expect(!(st.Switches.DisableCharging && got[0] > 0 || st.Switches.DisableDischarging && got[1] > 0), st, "a switch is ignored")
	for id, reading := range m.good {
		own := m.shown[id]
		if own == nil || own != st && (st.Role != battery.Bank || own.Role != battery.Member) {
			continue
		}
		if age = min(age, m.now-m.heard[id]); st.Connected && !own.Connected {
			continue
		}
		limits := oracleCurrents(s, &reading)
		if m.bad[id] >= 3 {
			limits[0] = 0
		}
		for d, closed := range []bool{reading.ChargeMOSFET.Or(true), reading.DischargeMOSFET.Or(true)} {
			most[d] += limits[d]
			m.expect(!(own.Connected && closed && limits[d] == 0 && got[d] > 0), st, id+" takes a current that it must not")
		}
	}
	m.expect(got[0] >= 0 && got[0] <= most[0]+e && got[1] >= 0 && got[1] <= most[1]+e, st, fmt.Sprint("more than the packs take: ", most))
	m.expect(!st.Connected || age <= 30*time.Second, st, "connected without readings")
	if st.Connected {
		return
	}
	m.expect(l.Voltage.Volts <= cells*s.FloatCellVoltage+s.VoltageDrop+0.005, st, "above float while silent")
	if !st.Switches.OutageOverride && (s.Outage.Block || age > s.Outage.Timeout+time.Second) {
		m.expect(got[1] == 0 && (got[0] == 0 || !s.Outage.Block), st, "not blocked")
	}
}

// checkRise holds every rise against its wait and its ramp.
func (m *machine) checkRise(st *battery.Status, l *battery.Limits) {
	was, known := m.offers[st.ID]
	if known && was.revision == st.Revision {
		return
	}
	is := offer{*l, st.CellCount.Or(0), st.Revision, m.now, was.fellAt}
	seconds := (m.now - was.at).Seconds() + 1
	for d, rise := range []battery.Amps{l.Charge.Amps - was.Charge.Amps, l.Discharge.Amps - was.Discharge.Amps} {
		switch {
		case !known:
			is.fellAt[d] = -never
		case rise < 0:
			is.fellAt[d] = m.now
		case rise > 0:
			m.expect(float64(rise) <= 5*seconds && m.now-is.fellAt[d] >= 30*time.Second, st, "a current rose too soon or too fast")
		}
	}
	perCell := float64(l.Voltage.Volts)/float64(is.cells) - float64(was.Voltage.Volts)/float64(was.cells)
	m.expect(!known || perCell <= 0.005*seconds+0.04*float64(min(1, max(is.cells-was.cells, was.cells-is.cells))), st, "CVL rose too fast")
	m.offers[st.ID] = is
}

// heal puts everything right, after which nothing may hold a limit down for long.
func (m *machine) heal() {
	m.note("heal")
	m.c.Sense(control.Shunt{})
	m.configure(func(s *control.Settings) {
		enabled := s.Bank.Enabled
		*s = control.Defaults(control.LFP)
		s.Bank.Enabled, s.CVL.RecoveryRate = enabled, 0.05
	})
	for _, p := range m.packs {
		p.silent, p.Reading = false, healthy()
		p.Settings.Set(battery.CellOvervoltage, 3.65)
		p.Settings.Set(battery.ChargeCurrentLimit, 200)
	}
	m.rounds(5)
	var obeyed []string
	for _, id := range slices.Sorted(maps.Keys(m.shown)) {
		if m.shown[id].Switches.Available {
			obeyed = append(obeyed, id)
			m.flip(id, battery.DisableCharging, false)
			m.flip(id, battery.DisableDischarging, false)
		}
	}
	m.rounds(360)
	for _, id := range obeyed {
		l := m.offered(id)
		m.expect(l.Voltage.Volts >= 54 && l.Charge.Amps >= 50 && l.Discharge.Amps >= 60, m.shown[id], "a limit did not come back")
	}
}

func TestNoOrderOfEventsBreaksASafetyRule(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &machine{
			rig: newRig(t), Rand: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 1)),
			good: map[string]battery.Reading{}, heard: map[string]time.Duration{}, bad: map[string]int{}, offers: map[string]offer{},
		}
		for _, id := range []string{"A", "B", "C", "D"}[:1+m.IntN(4)] {
			m.add(id).origin.Protocol = choose(m, battery.UART4E57, battery.UART4E57, battery.PBBus)
		}
		m.configure(func(s *control.Settings) { s.Bank.Enabled = battery.Some(m.IntN(3) > 0) })
		for range 60 {
			m.rounds(choose(m, 0, 0, 1, 1, 3, 11, 11, 35, 70))
			m.event()
		}
		m.heal()
	})
}
