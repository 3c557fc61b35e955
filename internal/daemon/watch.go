package daemon

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"dbus-jkbms/internal/guard"
)

const (
	// settleTime lets an editor finish a save that takes several steps.
	settleTime = 300 * time.Millisecond
	// lookEvery applies only where the kernel will not watch for us.
	lookEvery = 5 * time.Second
)

// watchFile calls changed whenever the file may have been saved, until ctx ends. The first call
// comes as soon as the watch stands, so that no edit falls between reading the file and watching it.
func watchFile(ctx context.Context, path string, changed func()) {
	for ctx.Err() == nil {
		events, names, err := openWatch(path)
		changed()
		if err != nil {
			guard.Sleep(ctx, lookEvery)
			continue
		}
		stop := context.AfterFunc(ctx, func() { _ = events.Close() })
		awaitEvent(events, names)
		stop()
		_ = events.Close()
		guard.Sleep(ctx, settleTime)
	}
}

// openWatch watches directories, because editors replace the file, and follows a symbolic link.
func openWatch(path string) (events *os.File, names map[string]bool, err error) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return nil, nil, err
	}
	events, names = os.NewFile(uintptr(fd), "inotify"), map[string]bool{}
	paths := []string{path}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		paths = append(paths, target)
	}
	for _, p := range paths {
		if err := watchEntry(fd, p, names); err != nil {
			_ = events.Close()
			return nil, nil, err
		}
	}
	return events, names, nil
}

// watchEntry watches one name in its directory or, while that is missing, for the directory.
func watchEntry(fd int, path string, names map[string]bool) error {
	const mask = unix.IN_CLOSE_WRITE | unix.IN_MOVE | unix.IN_CREATE | unix.IN_DELETE | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
	dir := filepath.Dir(path)
	names[filepath.Base(path)] = true
	_, err := unix.InotifyAddWatch(fd, dir, mask)
	if !errors.Is(err, unix.ENOENT) || dir == path {
		return err
	}
	if err := watchEntry(fd, dir, names); err != nil {
		return err
	}
	// No event will tell of a directory that was made meanwhile, or of the target of a dangling link.
	if _, lookErr := os.Lstat(dir); lookErr == nil {
		return err
	}
	return nil
}

// awaitEvent returns at the first event that names one of the files or, by naming none, their directory.
func awaitEvent(events *os.File, names map[string]bool) {
	buffer := make([]byte, 1024)
	for {
		n, err := events.Read(buffer)
		if err != nil {
			return
		}
		for rest := buffer[:n]; len(rest) >= unix.SizeofInotifyEvent; {
			end := unix.SizeofInotifyEvent + int(binary.NativeEndian.Uint32(rest[12:]))
			name := bytes.TrimRight(rest[unix.SizeofInotifyEvent:end], "\x00")
			if len(name) == 0 || names[string(name)] {
				return
			}
			rest = rest[end:]
		}
	}
}
