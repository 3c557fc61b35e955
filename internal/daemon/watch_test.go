package daemon

import (
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/google/renameio/v2"

	"dbus-jkbms/internal/testbed"
)

func TestEveryWayOfSavingIsNoticed(t *testing.T) {
	path, target := filepath.Join(t.TempDir(), "config.ini"), filepath.Join(t.TempDir(), "real.ini")
	var seen atomic.Value
	go watchFile(t.Context(), path, func() {
		content, _ := os.ReadFile(path)
		seen.Store(string(content))
	})
	for _, save := range []struct {
		how   string
		write func(string, []byte) error
	}{
		{"created", func(p string, data []byte) error { return os.WriteFile(p, data, 0o644) }},
		{"written in place", func(p string, data []byte) error { return os.WriteFile(p, data, 0o644) }},
		{"replaced", func(p string, data []byte) error { return renameio.WriteFile(p, data, 0o644) }},
		{"made a link", func(p string, data []byte) error {
			if err := os.WriteFile(target, data, 0o644); err != nil {
				return err
			}
			return renameio.Symlink(target, p)
		}},
		{"written behind the link", func(_ string, data []byte) error { return os.WriteFile(target, data, 0o644) }},
	} {
		if err := save.write(path, []byte(save.how)); err != nil {
			t.Fatal(err)
		}
		testbed.Eventually(t, "the file is seen "+save.how, func() bool { return seen.Load() == save.how })
	}
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	testbed.Eventually(t, "the file is seen to be gone", func() bool { return seen.Load() == "" })
}

func TestMissingDirectoryIsAwaitedWithoutPolling(t *testing.T) {
	top := filepath.Join(t.TempDir(), "etc")
	events, names, err := openWatch(filepath.Join(top, "dbus-jkbms", "config.ini"))
	if err != nil {
		t.Fatal(err)
	}
	defer events.Close()
	if err := os.Mkdir(top, 0o755); err != nil {
		t.Fatal(err)
	}
	var woken atomic.Bool
	go func() {
		awaitEvent(events, names)
		woken.Store(true)
	}()
	testbed.Eventually(t, "the new directory is noticed", woken.Load)
}
