package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/remote"
	"dbus-jkbms/internal/sim/bms"
)

// A fault that does not wait for its effect lasts shortFault. In a long run it lasts up to longestFault,
// by when its packs are stale and their protocol is being detected anew.
const shortFault, longestFault = 2500 * time.Millisecond, 25 * time.Second

// fault returns from inject when it has ended.
type fault struct {
	name   string
	inject func(*soak)
}

var faults = []fault{
	{"noise", mangled(func(random *rand.Rand, frame []byte) []byte {
		if random.IntN(2) == 0 {
			frame[random.IntN(len(frame))] ^= 1 << random.IntN(8)
		}
		return slices.Concat(junk(random, random.IntN(40)), frame, junk(random, random.IntN(40)))
	})},
	{"damage that the sum misses", func(s *soak) { s.mangle(hiddenDamage) }},
	{"cut frames", mangled(func(random *rand.Rand, frame []byte) []byte {
		cut := random.IntN(len(frame))
		return [][]byte{frame[:cut], frame[cut:], slices.Concat(frame[:cut], frame)}[random.IntN(3)]
	})},
	{"repeated frames", mangled(func(random *rand.Rand, frame []byte) []byte { return slices.Repeat(frame, 2+random.IntN(3)) })},
	{"a flood of bytes", func(s *soak) {
		for end := time.Now().Add(s.faultTime); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
			s.pb.Inject(junk(s.random, 1024))
			s.classic.Inject(junk(s.random, 1024))
		}
	}},
	{"a silent pack", func(s *soak) {
		s.pb.Silence(2, true)
		s.AwaitValue(battery.BankID, offlinePath, 1)
		s.pb.Silence(2, false)
	}},
	{"a port that vanishes", func(s *soak) {
		n := s.random.IntN(2)
		line := []*bms.BMS{s.pb, s.classic}[n]
		line.Unplug()
		time.Sleep(s.faultTime)
		s.must(line.Plug(s.Port(fmt.Sprintf("ttyUSB%d", n))))
	}},
	{"an inverter adapter that vanishes", func(s *soak) {
		s.inverter.unplug()
		time.Sleep(s.faultTime)
		s.plugInverter()
	}},
	{"a restart of dbus-daemon", func(s *soak) {
		s.Bus.Stop()
		s.settings.Stop()
		s.owners = nil
		time.Sleep(s.faultTime)
		s.report()
		s.inverterFollows()
		s.must(s.Bus.Start())
		s.must(s.witness.join(s.Bus.Address))
		s.must(s.settings.Start())
	}},
	{"a frozen dbus-daemon", func(s *soak) {
		s.must(s.Bus.Signal(syscall.SIGSTOP))
		defer func() { s.must(s.Bus.Signal(syscall.SIGCONT)) }()
		time.Sleep(s.faultTime)
		s.report()
		s.inverterFollows()
	}},
	{"a restart of localsettings", func(s *soak) {
		s.settings.Stop()
		s.controlActs()
		s.must(s.settings.Start())
	}},
	{"clients that stop reading", func(s *soak) {
		defer s.deafClient(fmt.Sprintf("127.0.0.1:%d", s.webPort), strings.Repeat("GET /api/status HTTP/1.1\r\nHost: localhost\r\n\r\n", 400))()
		defer deafListener(s.t, s.Bus.Address)()
		s.controlActs()
	}},
	{"a dead broker", func(s *soak) {
		s.broker.Freeze()
		s.controlActs()
		s.broker.Stop()
		time.Sleep(s.faultTime)
		s.recovery()
		s.broker.Start()
		s.pending = func() bool { return len(s.broker.Topics()) > 0 }
	}},
	{"a full data directory", func(s *soak) {
		s.limitFileSize(64)
		s.saveFails(func() { s.limitFileSize(unix.RLIM_INFINITY) })
	}},
	// File modes do not stop root, so a file takes the directory's place.
	{"a data directory that takes no files", func(s *soak) {
		s.must(os.Rename(s.DataDir, s.DataDir+".away"))
		s.must(os.WriteFile(s.DataDir, nil, 0o444))
		s.saveFails(func() {
			for os.Rename(s.DataDir+".away", s.DataDir) != nil {
				s.must(os.RemoveAll(s.DataDir))
			}
		})
	}},
	{"a blocked log pipe", func(s *soak) {
		defer s.log.block()()
		for n := range 2 {
			s.configure(slices.Repeat([]string{fmt.Sprintf("NO_SUCH_KEY_%d = 1", n)}, 50)...)
			s.recovery()
		}
		s.controlActs()
		s.restoreConfig()
	}},
	{"a rewritten config", func(s *soak) {
		s.configure("POLL_INTERVAL = 2", "MAX_CELL_VOLTAGE = 55.2", fmt.Sprint("MAX_BATTERY_CHARGE_CURRENT = ", leastCCL))
		if ccl := s.AwaitValue(battery.BankID, "/ErrorCode", 119)[cclPath]; ccl.Number > 3*leastCCL {
			s.t.Errorf("CCL is %v with three ceilings of %d A", ccl.Number, leastCCL)
		}
		s.must(os.WriteFile(s.ConfigFile, nil, 0o644))
		s.controlActs()
		s.restoreConfig()
	}},
}

var killDuringSave = fault{"kill -9 during a save", func(s *soak) {
	// A save that has begun shows as a hidden file. It is short, so it may take several to catch one.
	for attempt, caught := 0, false; !caught && attempt < 200; attempt++ {
		s.rename(fmt.Sprint("attempt ", attempt))
		for end := time.Now().Add(20 * time.Millisecond); !caught && time.Now().Before(end); {
			pending, _ := filepath.Glob(filepath.Join(s.DataDir, ".*"))
			caught = len(pending) > 0
		}
	}
	s.Kill()
	s.owners = nil
	s.wantStateOpens()
	s.Start()
}}

func junk(random *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	return data
}

// mangle gives each line a mangler of its own while the fault lasts.
func (s *soak) mangle(newMangler func() func([]byte) []byte) {
	for kind, line := range []*bms.BMS{bms.Classic: s.classic, bms.PB: s.pb} {
		line.Configure(bms.Options{Kind: bms.Kind(kind), Mangle: newMangler()})
		defer line.Configure(bms.Options{Kind: bms.Kind(kind)})
	}
	time.Sleep(s.faultTime)
}

func mangled(mangle func(*rand.Rand, []byte) []byte) func(*soak) {
	return func(s *soak) {
		s.mangle(func() func([]byte) []byte {
			random := rand.New(rand.NewPCG(s.random.Uint64(), 0))
			return func(frame []byte) []byte { return mangle(random, frame) }
		})
	}
}

// hiddenDamage spoils the checksum of the first status. In the next, and then in every eighth, it moves
// 1.024 V from one cell to another, which changes neither the checksum nor the sum of the cells.
func hiddenDamage() func([]byte) []byte {
	// A row of cells at 3.3 V holds these bytes in either byte order, and the first is a high byte.
	cell, statuses := []byte{0x0C, 0xE4}, 0
	return func(frame []byte) []byte {
		if bytes.Count(frame, cell) < 15 {
			return frame
		}
		if statuses++; statuses == 1 || statuses%8 == 2 {
			frame[bytes.Index(frame, cell)] -= 4
		}
		if statuses%8 == 2 {
			frame[bytes.Index(frame, cell)] += 4
		}
		return frame
	}
}

func (s *soak) deafClient(address, requests string) (leave func()) {
	conn, err := net.Dial("tcp", address)
	s.must(err)
	_, err = conn.Write([]byte(requests))
	s.must(err)
	return func() { _ = conn.Close() }
}

func (s *soak) restoreConfig() {
	s.configure()
	s.pending = func() bool {
		snapshot, err := remote.Snapshot(s.t.Context(), s.DataDir)
		return err == nil && len(snapshot.Findings) == 0
	}
}

// rename makes a save due.
func (s *soak) rename(name string) {
	s.must(remote.Command(s.t.Context(), s.DataDir, battery.Command{Battery: battery.BankID, Action: battery.Rename, Name: name}))
}

// limitFileSize makes the driver's writes fail part way, as on a full disk.
func (s *soak) limitFileSize(size uint64) {
	s.must(unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
}

// saveFails expects control to carry on while a save fails, and that save to be made up for after mend.
func (s *soak) saveFails(mend func()) {
	name := fmt.Sprint("bank ", s.random.Uint32())
	saved := func() bool {
		content, _ := os.ReadFile(filepath.Join(s.DataDir, "state.json"))
		return strings.Contains(string(content), name)
	}
	s.rename(name)
	s.controlActs()
	if saved() {
		s.t.Error("the fault did not stop the save")
	}
	mend()
	s.pending = saved
}
