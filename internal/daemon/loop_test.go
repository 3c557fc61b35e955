package daemon

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/board"
	"dbus-jkbms/internal/control"
	"dbus-jkbms/internal/journal"
	"dbus-jkbms/internal/logs"
	"dbus-jkbms/internal/sim/bms"
)

// testLoop runs under a fake clock.
type testLoop struct {
	*loop
	saves    int
	failures []error
	stop     context.CancelFunc
}

func startLoop(t *testing.T) *testLoop {
	l := &testLoop{}
	l.loop = &loop{
		control: control.New(control.Defaults(control.LFP), control.Saved{}), board: &board.Board{},
		journal: journal.New(journal.Saved{}, logs.Discard()), log: logs.Discard(),
		save: func(control.Saved) { l.saves++ }, failed: func(err error) { l.failures = append(l.failures, err) },
	}
	l.init()
	var ctx context.Context
	ctx, l.stop = context.WithCancel(t.Context())
	go l.run(ctx)
	return l
}

// pack returns a function that delivers one healthy reading.
func (l *testLoop) pack(name string) func() error {
	deliver, origin, reading := l.inlet(), battery.Origin{Name: name, Port: name}, bms.Healthy(16)
	reading.Device.Serial = name
	return func() error { return deliver(&origin, &reading) }
}

func poll(t *testing.T, pack func() error, seconds int) {
	t.Helper()
	for range seconds {
		if err := pack(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
	}
	synctest.Wait()
}

func TestPackTurnsStaleOnTimeWithOrWithoutOtherReadings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := startLoop(t)
		a, b := l.pack("A"), l.pack("B")
		want := func(connectedA, connectedB bool) {
			t.Helper()
			synctest.Wait()
			if s := l.board.Batteries(nil); s[0].Connected != connectedA || s[1].Connected != connectedB {
				t.Errorf("at %v: connected %v and %v", time.Since(l.started), s[0].Connected, s[1].Connected)
			}
		}
		poll(t, a, 1)
		poll(t, b, 8)
		want(true, true)
		poll(t, b, 1)
		want(false, true)
		time.Sleep(9 * time.Second)
		want(false, false)
	})
}

func TestStalledLoopIsNoticedAndAnIdleOneIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := startLoop(t)
		time.Sleep(time.Hour)
		if len(l.failures) != 0 {
			t.Error("an idle loop counted as stalled")
		}
		l.do(func(time.Duration) { time.Sleep(stallLimit + time.Second) })
		if len(l.failures) != 1 || !errors.Is(l.failures[0], errStalled) {
			t.Errorf("failures: %v", l.failures)
		}
	})
}

func TestPanicInTheLoopIsReportedOnceAndItsStateIsNotSaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := startLoop(t)
		pack := l.pack("A")
		poll(t, pack, 1)
		l.saves = 0
		l.jobs <- newJob(func(time.Duration) error { panic("broken") })
		time.Sleep(time.Hour)
		if len(l.failures) != 1 || !strings.Contains(l.failures[0].Error(), "broken") {
			t.Errorf("failures: %v", l.failures)
		}
		if l.saves != 0 || !errors.Is(pack(), errStopping) {
			t.Errorf("the loop went on, with %d saves", l.saves)
		}
	})
}

func TestSteadyHourSavesFourTimesAndShutdownOnceMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := startLoop(t)
		pack := l.pack("A")
		poll(t, pack, 10)
		l.saves = 0
		if poll(t, pack, 3600); l.saves != 4 {
			t.Errorf("%d saves", l.saves)
		}
		l.stop()
		if synctest.Wait(); l.saves != 5 || !errors.Is(pack(), errStopping) {
			t.Errorf("%d saves after the end", l.saves)
		}
	})
}

func TestReadingReachesTheBoardWithoutAllocating(t *testing.T) {
	pack := startLoop(t).pack("A")
	if n := testing.AllocsPerRun(100, func() { _ = pack() }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
