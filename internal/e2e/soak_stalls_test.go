package e2e

import (
	"bytes"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
)

// deafConn stops reading when it is told to.
type deafConn struct {
	net.Conn
	deaf  atomic.Bool
	ended chan struct{}
}

func (c *deafConn) Read(p []byte) (int, error) {
	if c.deaf.Load() {
		<-c.ended
	}
	return c.Conn.Read(p)
}

// deafListener subscribes to every signal on the bus, and reads none.
func deafListener(t *testing.T, address string) (leave func()) {
	t.Helper()
	socket, err := net.Dial("unix", strings.TrimPrefix(address, "unix:path="))
	if err != nil {
		t.Fatal(err)
	}
	client := &deafConn{Conn: socket, ended: make(chan struct{})}
	conn, err := dbus.NewConn(client)
	for _, step := range []func() error{func() error { return conn.Auth(nil) }, conn.Hello, func() error { return conn.AddMatchSignal() }} {
		if err == nil {
			err = step()
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	client.deaf.Store(true)
	return func() {
		close(client.ended)
		_ = conn.Close()
	}
}

// logPipe takes the driver's log as multilog does, and can stall as it does on a full disk.
type logPipe struct {
	writer *os.File
	mu     sync.Mutex // held while stalled
	text   bytes.Buffer
}

const stuffing = '\x00'

func newLogPipe(t *testing.T) *logPipe {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	p := &logPipe{writer: writer}
	go func() { _, _ = io.Copy(p, reader) }()
	t.Cleanup(func() {
		writer.Close()
		reader.Close()
		p.mu.Lock()
		defer p.mu.Unlock()
		if t.Failed() {
			t.Logf("driver log:\n%s", &p.text)
		}
	})
	return p
}

func (p *logPipe) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.text.Write(bytes.ReplaceAll(data, []byte{stuffing}, nil))
	return len(data), nil
}

// block stops reading and fills the pipe.
func (p *logPipe) block() (release func()) {
	p.mu.Lock()
	go func() { _, _ = p.writer.Write(bytes.Repeat([]byte{stuffing}, 256<<10)) }()
	time.Sleep(100 * time.Millisecond)
	return p.mu.Unlock
}
