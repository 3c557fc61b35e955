package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/board"
	"dbus-jkbms/internal/control"
	"dbus-jkbms/internal/identity"
	"dbus-jkbms/internal/journal"
)

// stallLimit is thousands of times what a cycle takes, and short enough for a restart to fit into
// the 60 s after which chargers give up on their BMS.
const stallLimit = 15 * time.Second

var (
	errStopping = errors.New("the driver is stopping")
	errStalled  = errors.New("the control loop has stalled")
)

// loop owns all control state. It waits for no port, bus, disk or log, so nothing outside can hold it up.
type loop struct {
	control    *control.Controller
	identities *identity.Registry
	portAsID   bool // USE_PORT_AS_UNIQUE_ID
	board      *board.Board
	journal    *journal.Journal
	log        logrus.FieldLogger
	// save hands the state to whoever writes it, without waiting.
	save func(control.Saved)
	// failed is told of a stall or a panic, and must end the process: the outputs would go on repeating old limits.
	failed func(error)

	started time.Time
	jobs    chan *job
	stopped chan struct{}

	warnedUncombined bool
}

// job is work for the loop. Its sender waits for done, so a job can be sent again without allocating.
type job struct {
	work func(now time.Duration) error
	done chan error
}

func newJob(work func(now time.Duration) error) *job {
	return &job{work: work, done: make(chan error, 1)}
}

func (l *loop) init() {
	l.started, l.jobs, l.stopped = time.Now(), make(chan *job), make(chan struct{})
	l.identities = identity.New(portExists)
	for status := range l.control.All {
		if status.Role != battery.Bank {
			l.identities.Remember(status.ID, status.BMS.Device.Serial, status.Origin)
		}
		l.board.Post(status)
	}
}

// portExists takes a gateway, a CAN interface or a Bluetooth address to be always there.
func portExists(port string) bool {
	if !filepath.IsAbs(port) {
		return true
	}
	_, err := os.Stat(port)
	return err == nil
}

// run serves jobs and deadlines until ctx ends, and then saves. Its timers are moved ahead of every
// reading, so neither fires while readings flow.
func (l *loop) run(ctx context.Context) {
	defer close(l.stopped)
	// Left to the runtime, a panic is printed first, which hangs the process on a log that nobody reads.
	defer func() {
		if cause := recover(); cause != nil {
			l.failed(fmt.Errorf("internal error in the control loop; please report it: %v: %s", cause, debug.Stack()))
		}
	}()
	watchdog := time.AfterFunc(stallLimit, func() { l.failed(errStalled) })
	defer watchdog.Stop()
	deadline := time.NewTimer(0)
	defer deadline.Stop()
	for {
		watchdog.Stop()
		var next *job
		select {
		case next = <-l.jobs:
		case <-deadline.C:
		case <-ctx.Done():
			l.save(l.control.Save(time.Since(l.started)))
			return
		}
		watchdog.Reset(stallLimit)
		wall := time.Now()
		now := wall.Sub(l.started) // monotonic
		var err error
		if next != nil {
			err = next.work(now)
		}
		// Also after a job: a steady stream of them must not put off another pack's deadline.
		at, wanted := l.control.NextTick()
		if wanted && at <= now {
			l.control.Tick(now)
			at, wanted = l.control.NextTick()
		}
		l.publish(wall, now)
		if next != nil {
			next.done <- err
		}
		if wanted {
			deadline.Reset(at - now)
		} else {
			deadline.Stop()
		}
	}
}

func (l *loop) publish(wall time.Time, now time.Duration) {
	changed := false
	for status := range l.control.Changed {
		l.board.Post(status)
		l.journal.Observe(status, wall)
		changed = true
	}
	for _, id := range l.control.Removed() {
		l.board.Remove(id)
		l.journal.Forget(id)
		l.identities.Forget(id)
		changed = true
	}
	if changed {
		l.board.Announce()
	}
	if !l.warnedUncombined && l.control.Uncombined() {
		l.warnedUncombined = true
		l.log.Warn("there are several packs, and Venus OS will obey only one of them. If they are in parallel, set BANK = True in config.ini")
	}
	if l.control.SaveDue(now) {
		l.save(l.control.Save(now))
	}
}

// send returns when the job is done and the board shows its result.
func (l *loop) send(j *job) error {
	select {
	case l.jobs <- j:
		return <-j.done
	case <-l.stopped:
		return errStopping
	}
}

// do is send for work that cannot fail.
func (l *loop) do(work func(now time.Duration)) {
	_ = l.send(newJob(func(now time.Duration) error { // fails only on the way out
		work(now)
		return nil
	}))
}

// command is the one route of every person's request.
func (l *loop) command(_ context.Context, command battery.Command) error {
	return l.send(newJob(func(now time.Duration) error { return l.control.Command(command, now) }))
}

// inlet returns the function through which one link delivers its readings.
func (l *loop) inlet() func(*battery.Origin, *battery.Reading) error {
	var (
		mu      sync.Mutex
		origin  *battery.Origin
		reading *battery.Reading
		warned  bool
	)
	observe := newJob(func(now time.Duration) error {
		serial := reading.Device.Serial
		if l.portAsID {
			serial = ""
		}
		id, err := l.identities.Identify(origin, serial, now)
		if err == nil {
			return l.control.Observe(id, origin, reading, now)
		}
		if errors.Is(err, identity.ErrSecondLink) && !warned {
			warned = true
			l.log.Warnf("%s: %v", origin.Name, err)
		}
		return nil // the link is not at fault
	})
	return func(o *battery.Origin, r *battery.Reading) error {
		mu.Lock()
		defer mu.Unlock()
		origin, reading = o, r
		return l.send(observe)
	}
}
