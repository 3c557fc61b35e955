package bms

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Plug opens a pseudo-terminal and makes path a symlink to it, as if a USB adapter had been plugged in.
// A reader may close and reopen it at will.
func (b *BMS) Plug(path string) error {
	t, err := Terminal(path)
	if err != nil {
		return err
	}
	b.onUnplug(func() { os.Remove(path) })
	b.Serve(t)
	return nil
}

// Terminal returns the device's end of a new pseudo-terminal, and makes path a symlink to the other.
// Closing it ends a read and hangs up, and leaves the symlink.
func Terminal(path string) (Conn, error) {
	t, err := openTerminal()
	if err != nil {
		return nil, fmt.Errorf("opening a pseudo-terminal: %w", err)
	}
	if err := os.Symlink(t.far.Name(), path); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// terminal is our end of a pseudo-terminal. It holds the far end open too, because reads fail
// whenever nobody does.
type terminal struct {
	*os.File
	far *os.File
}

func openTerminal() (*terminal, error) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	t := &terminal{File: os.NewFile(uintptr(fd), "/dev/ptmx")}
	if t.far, err = openFarEnd(fd); err != nil {
		return nil, errors.Join(err, t.File.Close())
	}
	return t, nil
}

func openFarEnd(near int) (*os.File, error) {
	raw := unix.Termios{Cflag: unix.B115200 | unix.CS8 | unix.CREAD | unix.CLOCAL}
	raw.Cc[unix.VMIN] = 1
	index, err := unix.IoctlGetUint32(near, unix.TIOCGPTN)
	if err := errors.Join(err, unix.IoctlSetPointerInt(near, unix.TIOCSPTLCK, 0), unix.IoctlSetTermios(near, unix.TCSETS, &raw)); err != nil {
		return nil, err
	}
	// Opened in blocking mode, so that Go's poller does not wake for bytes meant for the reader.
	name := fmt.Sprintf("/dev/pts/%d", index)
	fd, err := unix.Open(name, unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

func (t *terminal) Close() error { return errors.Join(t.File.Close(), t.far.Close()) }

// Baud is the speed that the reader has set, or 0 for one that no JK uses.
func (t *terminal) Baud() (baud int) {
	conn, err := t.SyscallConn()
	if err != nil {
		return 0
	}
	_ = conn.Control(func(fd uintptr) {
		if mode, err := unix.IoctlGetTermios(int(fd), unix.TCGETS); err == nil {
			baud = map[uint32]int{unix.B2400: 2400, unix.B9600: 9600, unix.B115200: 115200}[mode.Cflag&unix.CBAUD]
		}
	})
	return baud
}
