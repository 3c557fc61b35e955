package wire

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/link"
	"dbus-jkbms/jk"
	"dbus-jkbms/jk/pb"
	"dbus-jkbms/jk/uart4e57"
)

const (
	// unlockLead is how long a classic BMS needs between the unlock and the write.
	unlockLead = 150 * time.Millisecond
	// writeQueue is how long a write may wait for its turn.
	writeQueue     = 10 * time.Second
	readBacks      = 3
	classicAckSize = 21
)

var errNotAnswering = errors.New("the BMS is not answering, so nothing was written; check its cable")

// write is one change on its way to the goroutine that owns the port.
type write struct {
	ctx     context.Context
	device  string
	setting battery.Setting
	value   float64
	done    chan written
}

type written struct {
	held float64
	err  error
}

// Writable lists what can be set on the device, or says why nothing can.
func (l *Link) Writable(device battery.Origin) ([]jk.Writable, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch l.serving {
	case battery.PBBus:
		return nil, fmt.Errorf("%w: another master polls this bus; use the JK app, or give the pack at address 0 another address", link.ErrNoWrites)
	case battery.Display:
		return nil, fmt.Errorf("%w: the display port only sends; use the JK app", link.ErrNoWrites)
	case battery.BalancerRS485:
		return nil, fmt.Errorf("%w: a balancer is only read over RS485; use the JK app", link.ErrNoWrites)
	}
	if writable, ok := l.writable[device.Name]; ok {
		return slices.Clone(writable), nil
	}
	return nil, errNotAnswering
}

// offer says what can be set on a unit.
func (s *session) offer(u *unit, writable []jk.Writable) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writable[u.origin.Name] = writable
}

// Write sends one setting, reads it back, and returns what the BMS then holds.
// It is an error when that is not the value that was sent.
func (l *Link) Write(ctx context.Context, device battery.Origin, setting battery.Setting, value float64) (float64, error) {
	if _, err := l.Writable(device); err != nil {
		return 0, err
	}
	// A write that has waited too long is withdrawn, so that it cannot take effect unseen later.
	queued, withdraw := context.WithTimeout(ctx, writeQueue)
	defer withdraw()
	w := &write{ctx: queued, device: device.Name, setting: setting, value: value, done: make(chan written, 1)}
	l.enqueue(w)
	select {
	case result := <-w.done:
		return result.held, result.err
	case <-queued.Done():
	}
	if l.withdraw(w) {
		return 0, fmt.Errorf("the port stayed busy, so nothing was written: %w", queued.Err())
	}
	result := <-w.done
	return result.held, result.err
}

func (l *Link) enqueue(w *write) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.writes = append(l.writes, w)
	if l.current != nil {
		l.current.wake()
	}
}

// withdraw is false when the write has begun.
func (l *Link) withdraw(w *write) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	waiting := len(l.writes)
	l.writes = slices.DeleteFunc(l.writes, func(other *write) bool { return other == w })
	return len(l.writes) < waiting
}

// nextWrite returns nil when none is waiting.
func (l *Link) nextWrite() *write {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.writes) == 0 {
		return nil
	}
	w := l.writes[0]
	l.writes = slices.Delete(l.writes, 0, 1)
	return w
}

func (s *session) perform(w *write) {
	// Also after a panic, the caller must get an answer.
	result := written{err: errors.New("internal error; check the setting in the JK app")}
	defer func() { w.done <- result }()
	i := slices.IndexFunc(s.units, func(u *unit) bool { return u.origin.Name == w.device })
	// Reading first proves that the pack is there, and renews the switches that share a register.
	if i < 0 || !s.readSettings(s.units[i]) {
		result.err = errNotAnswering
		return
	}
	result.held, result.err = s.change(s.units[i], w)
}

func (s *session) change(u *unit, w *write) (float64, error) {
	r, step, err := s.encode(u, w.setting, w.value)
	if err != nil {
		return 0, err
	}
	if err := w.ctx.Err(); err != nil {
		return 0, fmt.Errorf("nothing was written: %w", err)
	}
	if s.dialect == classic {
		_ = s.exchange(&request{data: uart4e57.Unlock(), size: classicAckSize, wants: jk.Acknowledgement}) // it may go unanswered
		s.sleep(s.lastActivity.Add(unlockLead))
	}
	// A write is never repeated. Its acknowledgement may be lost, so the value that is read back decides.
	sendErr := s.send(&r)
	held, known := 0.0, false
	for range readBacks {
		if s.readSettings(u) {
			if held, known = s.settings.Get(w.setting); known && math.Abs(held-w.value) <= step/2+1e-9 {
				return held, nil
			}
		}
	}
	switch {
	case errors.Is(sendErr, jk.ErrRefused):
		return held, sendErr
	case !known:
		return 0, fmt.Errorf("%s could not be read back, and may or may not have changed; check it in the JK app", w.setting)
	}
	return held, fmt.Errorf("the BMS ignored the write: %s is still %g; change it in the JK app", w.setting, held)
}

// encode checks the range. It also returns the setting's resolution.
func (s *session) encode(u *unit, setting battery.Setting, value float64) (r request, step float64, err error) {
	r = request{to: u.origin.Address, wants: jk.Acknowledgement}
	writable := uart4e57.Writable()
	if s.dialect == classic {
		r.size = classicAckSize
		r.data, err = uart4e57.Write(setting, value)
	} else {
		r.size, writable = modbusAckSize, s.pb.Writable(u.address)
		r.data, err = s.pb.Write(u.address, setting, value)
	}
	for _, w := range writable {
		if w.Setting == setting {
			step = w.Step
		}
	}
	return r, step, err
}

// readSettings leaves the unit's present settings in s.settings.
func (s *session) readSettings(u *unit) bool {
	for range 2 {
		if s.dialect == classic {
			if s.askStatus(u, triggered) == nil {
				return true
			}
			continue
		}
		// The shared register comes with the last read, and a write must not repeat an old copy of it.
		sharesRegister := len(s.pb.Writable(u.address)) > len(pb.Writable())
		if s.fetch(u, pb.Settings) && (s.asked.result == nil || !sharesRegister) {
			return true
		}
	}
	return false
}
