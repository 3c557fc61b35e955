package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"dbus-jkbms/internal/sim/bms"
	"dbus-jkbms/internal/testbed"
	"dbus-jkbms/internal/testbed/rig"
)

// smallDisk mounts a tmpfs in the mount namespace of a shell, so that it needs no root and ends with the test.
// It returns the way to it from outside, and a function that remounts it.
func smallDisk(t *testing.T) (dir string, remount func(mode string)) {
	t.Helper()
	point := t.TempDir()
	shell := exec.Command(testbed.Program(t, "unshare"), "--map-root-user", "--mount", "sh")
	commands, errIn := shell.StdinPipe()
	output, errOut := shell.StdoutPipe()
	shell.Stderr = shell.Stdout
	if err := errors.Join(errIn, errOut, shell.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = commands.Close()
		_ = shell.Wait()
	})
	answers := bufio.NewScanner(output)
	mount := func(options string) (complaint string) {
		fmt.Fprintf(commands, "echo $(mount -t tmpfs -o %s disk '%s' 2>&1)\n", options, point)
		answers.Scan()
		return answers.Text()
	}
	if complaint := mount("size=64k"); complaint != "" {
		t.Skip("this kernel gives us no mount namespace: ", complaint)
	}
	return fmt.Sprintf("/proc/%d/root%s", shell.Process.Pid, point), func(mode string) {
		// It is refused while a save is under way.
		testbed.Eventually(t, "the disk is remounted "+mode, func() bool { return mount("remount,"+mode) == "" })
	}
}

func TestDriverStartsAndControlsOnAReadOnlyAndOnAFullDisk(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	dir, remount := smallDisk(t)
	r.DataDir = dir
	line := plugPacks(r, "ttyUSB0", bms.Classic, 1)
	rename := func(name string) {
		t.Helper()
		if answer := r.SetValue("ttyUSB0", "/CustomName", "s", name); answer != 0 {
			t.Fatalf("the name %s was refused with %d", name, answer)
		}
	}
	awaitSaved := func(name string) {
		t.Helper()
		testbed.Eventually(t, name+" is saved", func() bool {
			content, _ := os.ReadFile(filepath.Join(dir, "state.json"))
			return strings.Contains(string(content), name)
		})
	}

	remount("ro")
	r.Start()
	wantNumbers(t, r.AwaitService("ttyUSB0"), numbers{cvlPath: 55.2, cclPath: 50, dclPath: 60})
	rename("Garage")
	r.AwaitLog("read-only file system")
	wantResult(t, r.Ask("doctor", "--root", r.Root), 1, "the data directory is read-only")
	remount("rw")
	awaitSaved("Garage")

	// Stopped, it has no save under way that would give space back.
	r.Stop()
	filler := filepath.Join(dir, "filler")
	if err := os.WriteFile(filler, make([]byte, 1<<20), 0o644); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk: %v", err)
	}
	r.Start()
	r.AwaitService("ttyUSB0")
	rename("Shed")
	r.AwaitLog("no space left on device")
	r.Kill()
	r.Start()
	if name := r.AwaitService("ttyUSB0")["/CustomName"].String; name != "Garage" {
		t.Errorf("after a save that failed, the pack is called %q", name)
	}
	rename("Cellar")
	line.Set(1, withCell(healthyPack(1), 2, 3.5))
	r.AwaitValue("ttyUSB0", cclPath, 0)
	if err := os.Remove(filler); err != nil {
		t.Fatal(err)
	}
	awaitSaved("Cellar")
}
