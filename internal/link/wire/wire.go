// Package wire reads JK devices on a serial port or behind an RS485 gateway.
//
// One goroutine owns the port. It listens, detects the protocol, and then either polls the packs
// or, when another master does that, only listens.
package wire

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/guard"
	"dbus-jkbms/internal/link"
	"dbus-jkbms/internal/link/ports"
	"dbus-jkbms/internal/text"
	"dbus-jkbms/jk"
)

// Options says what to read.
type Options struct {
	// Port is a tty, a symlink to one, or tcp://host:port.
	Port string
	// Addresses are the only ones to poll. Empty: 1, and 2 to 15 in the background.
	Addresses []int
	// Types restricts probing to Jkbms (classic) or Jkbms_pb. With neither, everything is tried.
	Types []string
	// PollInterval is one second when it is 0.
	PollInterval time.Duration
	// Hint is tried first.
	Hint Hint
	// Root is where /sys and /dev are, for [battery.Origin.Adapter]. Empty is "/".
	Root string
}

// Hint is what was last seen on a port.
type Hint struct {
	Protocol  battery.Protocol
	Addresses []int
}

// HintFrom sums up the packs that were last on a port: by adapter where it has one, else by path.
func HintFrom(remembered []battery.Origin, root, port string) Hint {
	var hint Hint
	adapter := ports.Adapter(root, port)
	for _, origin := range remembered {
		if origin.Adapter != adapter || adapter == "" && origin.Port != port {
			continue
		}
		// A pack that was polled shows that a remembered master has gone.
		if hint.Protocol == "" || hint.Protocol == battery.PBBus {
			hint.Protocol = origin.Protocol
		}
		if address, ok := origin.Address.Get(); ok {
			hint.Addresses = append(hint.Addresses, address)
		}
	}
	return hint
}

// Transport is the kind of connection that a port's name stands for.
func Transport(port string) battery.Transport {
	if _, ok := gatewayAddress(port); ok {
		return battery.TCP
	}
	return battery.Serial
}

const reopenDelay = time.Second

// Link is a [link.Link] and a [link.Writer] for one port.
type Link struct {
	options Options
	env     link.Env
	open    func(context.Context) (line, error)

	// What outlives a reopening of the port. Only Run touches it.
	last probe // what worked, or is hinted at
	// known are the addresses that have answered, or are hinted at.
	known []int
	// rounds counts the rounds of detection that have failed in a row.
	rounds int
	// muteUntil forbids sending, because a master was heard.
	muteUntil time.Time
	// hadMaster keeps the plain name for the master, also while it is away.
	hadMaster bool
	// lost is true when the port was working before it was last closed.
	lost bool
	// Until noisyUntil replies are confirmed.
	noisyUntil time.Time

	mu      sync.Mutex
	current line
	// serving is the protocol by which the port is being read; empty while there is none.
	serving battery.Protocol
	// writable is what each device takes, by name, and writes the changes that wait for their turn.
	writable map[string][]jk.Writable
	writes   []*write
}

// New returns a link that opens its port when it is run.
func New(options Options, env link.Env) *Link {
	options.PollInterval = cmp.Or(options.PollInterval, time.Second)
	l := &Link{options: options, env: env}
	l.open = func(ctx context.Context) (line, error) {
		if address, ok := gatewayAddress(options.Port); ok {
			return openGateway(ctx, address)
		}
		return openTTY(options.Port)
	}
	l.takeHint(options.Hint)
	return l
}

// Run reads until ctx ends, and reopens the port after every failure.
func (l *Link) Run(ctx context.Context) {
	for ctx.Err() == nil {
		if err := l.attend(ctx); err != nil && ctx.Err() == nil {
			l.env.Health.SetProblem(err.Error())
			guard.Sleep(ctx, reopenDelay)
		}
	}
}

// attend opens the port and reads it until it fails or stays silent. Opening it again after a
// silence is what cures a hung adapter and a gateway that has forgotten us.
func (l *Link) attend(ctx context.Context) error {
	port, err := l.open(ctx)
	if err != nil {
		return err
	}
	defer port.close()
	defer context.AfterFunc(ctx, port.wake)()
	l.publish(port, "")
	defer l.publish(nil, "")
	if l.lost {
		l.env.Health.Reconnect()
	}
	s := newSession(ctx, l, port)
	s.run()
	l.lost = s.found
	switch {
	case s.err == nil:
		return nil
	case s.remote:
		return fmt.Errorf("the gateway dropped the connection (%w); connecting again. Most gateways serve one client at a time", s.err)
	}
	return fmt.Errorf("the port failed (%w); waiting for the adapter to return", s.err)
}

func (l *Link) publish(port line, serving battery.Protocol) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.current, l.serving, l.writable = port, serving, map[string][]jk.Writable{}
}

// name is the device's [battery.Origin.Name].
func (l *Link) name(address battery.Opt[int]) string {
	name := portName(l.options.Port)
	listed := l.options.Addresses
	number, addressed := address.Get()
	switch {
	case len(listed) > 0:
		return fmt.Sprintf("%s__0x%02X", name, address.Or(listed[0]))
	case !addressed, number == masterAddress, number == 1 && !l.hadMaster:
		return name
	}
	return fmt.Sprintf("%s__0x%02X", name, number)
}

func portName(port string) string {
	if address, ok := gatewayAddress(port); ok {
		return text.Identifier("tcp_" + address)
	}
	name := filepath.Base(port)
	if strings.IndexAny(name, "0123456789") == 0 {
		// No part of a D-Bus name may start with a digit, as in /dev/pts/5.
		folder := strings.TrimLeft(filepath.Base(filepath.Dir(port)), "0123456789./")
		name = cmp.Or(folder, "tty") + "_" + name
	}
	return text.Identifier(name)
}
