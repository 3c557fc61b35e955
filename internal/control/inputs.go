package control

import (
	"time"

	"dbus-jkbms/battery"
)

// Shunt is the newest that an external sensor says of the whole battery. What is absent comes from the BMS.
type Shunt struct {
	Current battery.Opt[battery.Amps]
	SoC     battery.Opt[battery.Percent]
}

// Legacy is what dbus-serialbattery stored about a pack.
type Legacy struct {
	InFloat                               battery.Opt[bool]
	AbsorbingFor, SinceBalance, SinceFull battery.Opt[time.Duration]
	SoC                                   battery.Opt[battery.Percent]
	History                               battery.History
}

// Sense takes the shunt's newest values, which apply from the next reading on.
func (c *Controller) Sense(shunt Shunt) {
	c.shunt = Shunt{Current: rounded(within(shunt.Current, -mostAmps, mostAmps), 1000), SoC: rounded(within(shunt.SoC, 0, 100), 10)}
}

// sensedBy is the shunt as it applies to one pack. It measures the bank or a lone pack, and nothing else.
func (c *Controller) sensedBy(p *pack) sensed {
	if !p.member {
		if c.bank != nil || c.separate != 1 || !p.controllable() {
			return sensed{}
		}
		return sensed{c.shunt.Current, c.shunt.SoC}
	}
	// What the members' sensors miss is shared out by size. With one offline, it is that pack's current.
	shunt, b := sensed{soc: c.shunt.SoC}, c.bank
	if amps, ok := c.shunt.Current.Get(); ok && len(b.live) == len(b.members) {
		shunt.counted = battery.Some(p.current.Or(0) + (amps-b.current)*battery.Amps(p.weight()/b.weight))
	}
	return shunt
}

// Adopt takes over dbus-serialbattery's state, once, for a pack that has none of ours.
func (c *Controller) Adopt(id string, old Legacy, now time.Duration) {
	p := c.byID[id]
	if p == nil || p.restored {
		return
	}
	p.restored, c.unsaved = true, true
	p.books.ledger.adopt(&old.History)
	if soc, ok := within(old.SoC, 0, 100).Get(); ok {
		p.counter.set(soc)
	}
	p.group.Cycle.adopt(&old)
	if p.member && !c.bank.restored {
		c.bank.restored = true
		c.bank.group.Cycle.adopt(&old)
	}
	c.reconsider(now)
}

func (c *cycle) adopt(old *Legacy) {
	c.SinceBalance = either(c.SinceBalance, within(old.SinceBalance, 0, longestMemory))
	c.SinceFull = either(c.SinceFull, within(old.SinceFull, 0, longestMemory))
	absorbed, absorbing := within(old.AbsorbingFor, 0, longestMemory).Get()
	switch {
	case old.InFloat.Or(false):
		// It was full once, so a low SoC is a reason to charge and no sign of drift.
		c.restart()
		c.Stage, c.Balancing, c.PeakSoC = battery.Float, false, battery.Some[battery.Percent](100)
	case absorbing:
		c.Stage, c.Absorbed = battery.Absorption, absorbed
	}
}
