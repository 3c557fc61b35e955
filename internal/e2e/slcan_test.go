package e2e

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"io"
	"os"
	"strings"
	"sync"
	"testing"

	"dbus-jkbms/internal/sim/bms"
	"dbus-jkbms/internal/testbed"
)

// canFrame is a frame as slcan writes it: t, the ID, the length and the data.
type canFrame string

func (f canFrame) id() string { return string(f[1:4]) }

// word is one of the frame's four signed, little-endian numbers.
func (f canFrame) word(index int) float64 {
	data, _ := hex.DecodeString(string(f[5:]))
	return float64(int16(binary.LittleEndian.Uint16(data[2*index:])))
}

// slcanAdapter acknowledges every command and keeps the newest frame of each ID.
type slcanAdapter struct {
	unplug func()

	mu     sync.Mutex
	newest map[string]canFrame
}

// plugSLCAN shows each frame to heard before it counts as the newest.
func plugSLCAN(t *testing.T, path string, heard func(canFrame)) *slcanAdapter {
	t.Helper()
	line, err := bms.Terminal(path)
	if err != nil {
		t.Fatal(err)
	}
	var reading sync.WaitGroup
	a := &slcanAdapter{newest: map[string]canFrame{}, unplug: sync.OnceFunc(func() {
		_ = os.Remove(path)
		_ = line.Close()
		reading.Wait()
	})}
	t.Cleanup(a.unplug)
	reading.Go(func() {
		for commands := bufio.NewReader(line); ; {
			command, err := commands.ReadString('\r')
			if err != nil {
				return
			}
			_, _ = io.WriteString(line, "\r")
			if frame := canFrame(strings.TrimSuffix(command, "\r")); len(frame) == len("t3518")+16 && frame[0] == 't' {
				heard(frame)
				a.mu.Lock()
				a.newest[frame.id()] = frame
				a.mu.Unlock()
			}
		}
	})
	return a
}

func (a *slcanAdapter) awaitFrame(t *testing.T, id, what string, holds func(canFrame) bool) {
	t.Helper()
	testbed.Eventually(t, "the adapter gets "+what, func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		frame, heard := a.newest[id]
		return heard && holds(frame)
	})
}

func (a *slcanAdapter) await(t *testing.T, beginnings ...canFrame) {
	t.Helper()
	for _, want := range beginnings {
		a.awaitFrame(t, want.id(), string(want), func(got canFrame) bool { return strings.HasPrefix(string(got), string(want)) })
	}
}
