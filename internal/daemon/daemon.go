// Package daemon joins the links, the control loop and the outputs into the running driver.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"dbus-jkbms/internal/board"
	"dbus-jkbms/internal/config"
	"dbus-jkbms/internal/control"
	"dbus-jkbms/internal/guard"
	"dbus-jkbms/internal/journal"
	"dbus-jkbms/internal/remote"
	"dbus-jkbms/internal/venus"
)

// stopLimit keeps a restart short even when a port or a disk hangs.
const stopLimit = 3 * time.Second

// Options are what the command line says.
type Options struct {
	ConfigFile string
	DataDir    string
	// Ports replace SERIAL_PORTS, and turn discovery off.
	Ports []string
	// BusAddress is where Venus OS is, and BlueZAddress where Bluetooth is.
	BusAddress, BlueZAddress string
	// Root stands in for / when looking at devices and at Venus OS's files.
	Root    string
	Version string
	// Listening, if set, is offered the web page's address.
	Listening chan<- string
}

type daemon struct {
	Options
	log     *logrus.Logger
	board   board.Board
	journal *journal.Journal
	store   *store
	loop    *loop
	links   links
	venus   *venus.Output
	places  map[string]venus.Place // as stored at the start
	parts   parts
}

// Run drives the batteries until ctx ends. After an error the process must exit at once, so that no
// output repeats old limits and the supervisor starts a new one.
func Run(ctx context.Context, options Options, log *logrus.Logger) error {
	_ = os.MkdirAll(options.DataDir, 0o755) // the first save reports a failure
	server, err := remote.Listen(options.DataDir)
	switch {
	case errors.Is(err, remote.ErrAlreadyRunning):
		return err
	case err != nil:
		log.Warnf("status and the other commands cannot reach this driver: %v", err)
	default:
		defer server.Close()
	}

	d := &daemon{Options: options, log: log, parts: parts{log: log}}
	log.Infof("dbus-jkbms %s starting with %s", d.Version, d.ConfigFile)
	settings, findings := config.Load(d.ConfigFile)
	d.announce(settings, findings)
	failed := make(chan error, 1)
	d.assemble(settings, failed)

	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		d.serve(ctx, server, settings, findings)
	}()
	select {
	case err := <-failed:
		return fmt.Errorf("exiting, to be restarted: %w", err)
	case <-ctx.Done():
	}
	select {
	case <-stopped:
		log.Info("stopped")
	case <-time.After(stopLimit):
		log.Warn("stopped without waiting for a part that hangs")
	}
	return nil
}

func (d *daemon) assemble(settings config.Config, failed chan<- error) {
	var saved stored
	d.store, saved = openStore(d.DataDir, d.log)
	d.journal, d.places = journal.New(saved.journal, d.log), saved.places
	d.links = links{board: &d.board, log: d.log}
	d.loop = &loop{
		control:  control.New(settings.Control, saved.control),
		portAsID: settings.Serial.PortAsID,
		board:    &d.board, journal: d.journal, log: d.log,
		save: func(s control.Saved) {
			d.store.control.Offer(s)
			if d.journal.SaveDue() {
				d.store.journal.Offer(d.journal.Save())
			}
		},
		failed: func(err error) { failed <- err },
	}
	d.loop.init()
	d.venus = venus.New(&d.board, d.venusLoop(), d.log)
}

// serve returns when everything has stopped and the state is saved.
func (d *daemon) serve(ctx context.Context, server *remote.Server, settings config.Config, findings []config.Finding) {
	var running sync.WaitGroup
	defer running.Wait()
	guarded := func(ctx context.Context, name string, part func(context.Context)) {
		running.Go(func() { guard.Run(ctx, d.log, name, part) })
	}

	// The savers outlive the loop, whose last act is to save.
	saving, stopSaving := context.WithCancel(context.WithoutCancel(ctx))
	for _, saver := range d.store.savers() {
		guarded(saving, "saving", saver)
	}
	// The loop has no guard: after a panic its state cannot be trusted.
	running.Go(func() {
		d.loop.run(ctx)
		d.store.journal.Offer(d.journal.Save()) // with the end of the events that were going on
		stopSaving()
	})

	d.apply(ctx, settings)
	guarded(ctx, "D-Bus", d.venus.Run)
	if server != nil {
		guarded(ctx, "command socket", func(ctx context.Context) { server.Serve(ctx, d.driver(), d.log) })
	}
	reloader := reloader{daemon: d, settings: settings, findings: findings}
	guard.Run(ctx, d.log, "config", func(ctx context.Context) {
		watchFile(ctx, d.ConfigFile, func() { reloader.reload(ctx) })
	})
	d.parts.wait()
}

// apply starts and stops what the settings ask for.
func (d *daemon) apply(ctx context.Context, settings config.Config) {
	d.venus.Configure(d.venusOptions(settings))
	d.parts.keep(ctx, append(d.inputs(settings), d.outputs(settings)...))
}

func (d *daemon) driver() remote.Driver {
	configFile, _ := filepath.Abs(d.ConfigFile)
	return remote.Driver{
		About:    remote.About{Version: d.Version, PID: os.Getpid(), ConfigFile: configFile},
		Snapshot: d.board.Snapshot,
		Command:  d.loop.command,
		Writable: d.links.writable,
		Write:    d.links.write,
		Capture:  d.links.capture,
	}
}
