package wire

import (
	"slices"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/jk"
	"dbus-jkbms/jk/balancer"
	"dbus-jkbms/jk/pb"
	"dbus-jkbms/jk/uart4e57"
)

// way is how an inverter BMS is asked for its status.
type way uint8

const (
	triggered way = iota
	// primed asks for the settings first: some firmware ignores a status request that comes alone.
	primed
	// registers is for a pack that ignores triggers. It loses more replies than they do.
	registers
	ways
)

func wayOf(protocol battery.Protocol) way {
	if protocol == battery.PBModbus {
		return registers
	}
	return triggered
}

const (
	// The DIP switches end at lastAddress.
	lastAddress = 15
	// tolerated is the number of polls in a row that a pack may miss and keep its turn.
	tolerated = 3
	// stagger lets the first packs be polled again while later ones are still being introduced.
	stagger = 250 * time.Millisecond
)

// unit is one address on the line, with or without a device.
type unit struct {
	origin  battery.Origin
	address int
	// expected is a listed or remembered address, and seen one that has answered.
	expected, seen bool
	misses         int // in a row
	due            time.Time

	// way is triggered or registers. Ignored counts the lone triggers in a row that got no answer.
	way     way
	ignored int
	// introduced is true once device info and settings have been asked for.
	introduced, hasInfo, hasSettings bool
	refreshAt                        time.Time
	hasStatus                        bool
	// last is the newest reading that was not held back.
	last *battery.Reading

	// status keeps the requests for each way, with what they have learnt about their replies.
	status [ways][]request
}

// wanted is true of an address that has had a pack, or should have one.
func (u *unit) wanted() bool { return u.seen || u.expected }

// live is true of a unit that is polled on time. The others get the time that is left.
func (u *unit) live() bool { return u.seen && u.misses < tolerated || u.expected && u.misses == 0 }

// addresses lists where to look for packs, the likeliest first.
func (l *Link) addresses() []int {
	all := slices.Clone(l.options.Addresses)
	for address := 1; len(l.options.Addresses) == 0 && address <= lastAddress; address++ {
		all = append(all, address)
	}
	return append(l.filter(all, true), l.filter(all, false)...)
}

// filter returns the addresses that are known, or those that are not.
func (l *Link) filter(addresses []int, known bool) []int {
	return slices.DeleteFunc(slices.Clone(addresses), func(address int) bool { return slices.Contains(l.known, address) != known })
}

func (s *session) roster() (units []*unit) {
	switch {
	case s.overheard:
		return nil
	case s.dialect == classic || s.dialect == screen:
		return []*unit{s.newUnit(battery.Opt[int]{})}
	case len(s.options.Addresses) == 0 && s.asked.to == battery.Some(masterAddress):
		// Its neighbours are on its other port.
		return []*unit{s.newUnit(s.asked.to)}
	}
	due := time.Now()
	for _, address := range s.addresses() {
		u := s.newUnit(battery.Some(address))
		u.expected = len(s.options.Addresses) > 0 || slices.Contains(s.known, address)
		if u.due = due; u.expected {
			due = due.Add(stagger)
			u.due = due
		}
		units = append(units, u)
	}
	return units
}

func (s *session) newUnit(address battery.Opt[int]) *unit {
	return &unit{
		address: address.Or(0), way: s.last.way, introduced: s.dialect != inverter,
		origin: battery.Origin{
			Name: s.name(address), Transport: Transport(s.options.Port), Port: s.options.Port, Address: address, Adapter: s.adapter,
		},
	}
}

// sender is the unit that a frame came from, or nil when it cannot be told or is not ours to read.
func (s *session) sender(frame *jk.Frame) *unit {
	if s.dialect == classic || s.dialect == screen {
		return s.units[0]
	}
	address, ok := frame.Address.Get()
	if !ok {
		return nil
	}
	u := s.unitAt(address)
	if u == nil && s.overheard {
		u = s.newUnit(frame.Address)
		s.units = append(s.units, u)
	}
	return u
}

func (s *session) unitAt(address int) *unit {
	for _, u := range s.units {
		if u.address == address {
			return u
		}
	}
	return nil
}

// welcome notes a sign of life.
func (s *session) welcome(u *unit, protocol battery.Protocol) {
	if !u.seen || !u.live() {
		// It may be another pack than before, so it is introduced afresh, and at once.
		u.seen, u.misses, u.due, u.way = true, 0, s.lastActivity, wayOf(protocol)
		u.introduced, u.hasInfo, u.hasSettings = s.dialect != inverter, false, false
		if u.origin.Address.Known() && !slices.Contains(s.known, u.address) {
			s.known = append(s.known, u.address)
		}
	}
}

// Sizes of replies. A classic one has three more bytes for each cell.
const (
	classicSize   = 243
	triggeredSize = 308
	balancerSize  = 74
	modbusAckSize = 8
)

// statusRequests is what makes the device at an address send a whole reading.
func statusRequests(d dialect, w way, address int) []request {
	switch {
	case d == classic:
		return []request{{data: uart4e57.ReadAll(), wants: jk.Status, size: classicSize}}
	case d == balancing:
		return []request{{data: balancer.Request(address), to: battery.Some(address), wants: jk.Status, size: balancerSize}}
	case w == primed:
		return append(recordRequests(triggered, address, pb.Settings), recordRequests(triggered, address, pb.Status)...)
	}
	return recordRequests(w, address, pb.Status)
}

func recordRequests(w way, address int, record pb.Record) (requests []request) {
	wants := [...]jk.Kind{pb.Status: jk.Status, pb.Settings: jk.Settings, pb.DeviceInfo: jk.Info}[record]
	if w != registers {
		return []request{{data: pb.Trigger(address, record), to: battery.Some(address), wants: wants, size: triggeredSize}}
	}
	for _, read := range pb.Reads(address, record) {
		// Five bytes of framing, and the number of words that was asked for.
		requests = append(requests, request{data: read, to: battery.Some(address), wants: wants, size: 5 + 2*int(read[5])})
	}
	return requests
}
