package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/remote"
	"dbus-jkbms/internal/sim/bms"
	"dbus-jkbms/internal/sim/localsettings"
	"dbus-jkbms/internal/testbed"
	"dbus-jkbms/internal/testbed/broker"
	"dbus-jkbms/internal/testbed/rig"
	"dbus-jkbms/internal/testbed/usage"
)

const (
	recoveryLimit = 10 * time.Second
	// soakSoC differs from every default, so that a lost value shows.
	soakSoC = 61
)

// soak is a bank of two PB packs on one line and a classic pack on another, with every output in use.
type soak struct {
	*rig.Rig
	t           *testing.T
	random      *rand.Rand
	pb, classic *bms.BMS
	inverter    *slcanAdapter
	settings    *localsettings.Service
	broker      *broker.Broker
	witness     *witness
	log         *logPipe
	webPort     int
	faultTime   time.Duration
	// current is what every pack reports. It changes after each fault, to prove that readings get through.
	current battery.Amps
	// chargeCut is true while the packs report an open charge MOSFET.
	chargeCut bool
	// owners are the connections of the services. A fault that may change them sets this to nil.
	owners []string
	// pending, if a fault sets it, must also come true for that fault to be over.
	pending func() bool
}

var soakPacks = []string{"ttyUSB0", "ttyUSB0__0x02", "ttyUSB1"}

// TestSoak injects every fault once, in seeded random order. With SOAK=1h it repeats them for that
// long, and then also fails a recovery that takes over 10 s; the short run shares its computer with
// all other tests, and only reports the times. SOAK_SEED picks another order.
func TestSoak(t *testing.T) {
	t.Parallel()
	length, _ := time.ParseDuration(os.Getenv("SOAK"))
	seed, _ := strconv.ParseUint(os.Getenv("SOAK_SEED"), 10, 64)
	s := newSoak(t, seed)
	slowest, injected := map[string]time.Duration{}, 0
	inject := func(f fault) {
		if s.faultTime = shortFault; length > 0 {
			s.faultTime = time.Duration(s.random.Int64N(int64(longestFault))).Round(time.Millisecond)
		}
		t.Log(f.name, s.faultTime)
		f.inject(s)
		took := s.recovery()
		slowest[f.name], injected = max(slowest[f.name], took), injected+1
		if length > 0 && took > recoveryLimit {
			t.Errorf("recovery from %s took %v", f.name, took)
		}
		s.wantSameOwners()
		s.wantStateOpens()
		if t.Failed() {
			t.FailNow()
		}
	}

	// A kill would hide a leak, so one process lives through all the other faults.
	inject(killDuringSave)
	s.recovery()
	start, first := time.Now(), s.footprint()
	var afterOneRound footprint
	for round := 0; round == 0 || time.Since(start) < length; round++ {
		for _, i := range s.random.Perm(len(faults)) {
			inject(faults[i])
		}
		if round == 0 {
			afterOneRound = s.footprint()
		}
	}
	s.wantFlat(first, afterOneRound)
	for range 1 + int(length/(3*time.Minute)) {
		inject(killDuringSave)
	}
	signalled, sent := s.witness.signals.Load(), s.witness.frames.Load()
	if signalled == 0 || sent == 0 {
		t.Error("an output went unchecked")
	}
	t.Logf("%d faults, %d values checked on D-Bus and %d on CAN, slowest recoveries %v", injected, signalled, sent, slowest)
}

func newSoak(t *testing.T, seed uint64) *soak {
	s := &soak{Rig: rig.New(t), t: t, random: rand.New(rand.NewPCG(seed, 0)), broker: broker.New(t), webPort: broker.FreePort(t)}
	s.pb, s.classic = s.Plug("ttyUSB0", bms.Options{Kind: bms.PB}), s.Plug("ttyUSB1", bms.Options{Kind: bms.Classic})
	s.settings = localsettings.New(s.Bus.Address)
	s.must(s.settings.Start())
	t.Cleanup(s.settings.Stop)
	s.witness = newWitness(t)
	s.must(s.witness.join(s.Bus.Address))
	s.plugInverter()
	s.log = newLogPipe(t)
	s.LogTo = s.log.writer
	s.configure()
	s.report()
	s.Start()
	s.recovery()
	return s
}

func (s *soak) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *soak) plugInverter() { s.inverter = plugSLCAN(s.t, s.Port("ttyACM0"), s.witness.sent) }

// configure lets CCL return within seconds, so that controlActs can stop it again and again.
func (s *soak) configure(extra ...string) {
	s.Configure(append([]string{
		"BANK = True", "LOGGING = DEBUG", "HA_MQTT_BROKER = " + s.broker.URL, "HA_MQTT_INTERVAL_SEC = 1",
		fmt.Sprintf("WEB_LISTEN = 127.0.0.1:%d", s.webPort), "INVERTER_CAN = slcan:" + s.Port("ttyACM0"),
		"CCL_RECOVERY_HOLD_SEC = 1", "CCL_RECOVERY_RATE_A_PER_SEC = 100",
	}, extra...)...)
}

// report gives every pack a new discharge current, from 1.0 to 4.9 A.
func (s *soak) report() {
	s.current = -battery.Amps(10+(int(-s.current*10+0.5)+7)%40) / 10
	pack := func(n int) battery.Reading {
		r := healthyPack(n)
		r.Current, r.SoC = battery.Some(s.current), battery.Some[battery.Percent](soakSoC)
		r.ChargeMOSFET = battery.Some(!s.chargeCut)
		return r
	}
	s.pb.Set(1, pack(1))
	s.pb.Set(2, pack(2))
	s.classic.Set(1, pack(3))
}

// recovery is the time until a new reading of every pack, and the whole bank with its limits, are on the
// bus, and the inverter has been sent their sum.
func (s *soak) recovery() time.Duration {
	s.t.Helper()
	start := time.Now()
	s.report()
	for _, pack := range soakPacks {
		s.AwaitValue(pack, currentPath, float64(s.current))
	}
	s.Await(battery.BankID, "is whole", func(items rig.Items) bool {
		return items[onlinePath].Is(3) && items["/Alarms/BmsCable"].Is(0) && items[cclPath].Number > 0 && items[dclPath].Number > 0
	})
	s.inverterFollows()
	if s.pending != nil {
		testbed.Eventually(s.t, "the broken part works again", s.pending)
		s.pending = nil
	}
	took := time.Since(start)
	if services := s.Services(); len(services) != 1+len(soakPacks) {
		s.t.Errorf("services: %v", services)
	}
	return took
}

func (s *soak) inverterFollows() {
	s.t.Helper()
	tenths := math.Round(10 * 3 * float64(s.current))
	s.inverter.awaitFrame(s.t, measurementsID, "the new current", func(f canFrame) bool { return f.word(1) == tenths })
}

// controlActs has every pack cut off its charge. CCL must be 0 as soon as the bank shows that, and must return.
func (s *soak) controlActs() {
	s.t.Helper()
	s.witness.chargeMayStop.Store(true)
	s.chargeCut = true
	s.report()
	wantNumbers(s.t, s.AwaitValue(battery.BankID, "/System/NrOfModulesBlockingCharge", 3), numbers{cclPath: 0})
	s.inverter.awaitFrame(s.t, limitsID, "a CCL of 0", func(f canFrame) bool { return f.word(1) == 0 })
	testbed.Eventually(s.t, "a CCL of 0 is signalled", func() bool { return !s.witness.charging.Load() })

	s.chargeCut = false
	s.recovery()
	s.inverter.awaitFrame(s.t, limitsID, "its CCL back", func(f canFrame) bool { return f.word(1) >= 10*leastCCL })
	testbed.Eventually(s.t, "CCL is signalled again", s.witness.charging.Load)
	s.witness.chargeMayStop.Store(false)
}

// wantSameOwners fails when a service has left the bus, for however short a time.
func (s *soak) wantSameOwners() {
	s.t.Helper()
	owners := []string{s.Owner(battery.BankID)}
	for _, pack := range soakPacks {
		owners = append(owners, s.Owner(pack))
	}
	if s.owners != nil && !slices.Equal(owners, s.owners) {
		s.t.Errorf("the services' connections went from %v to %v", s.owners, owners)
	}
	s.owners = owners
}

func (s *soak) wantStateOpens() {
	s.t.Helper()
	files, _ := filepath.Glob(filepath.Join(s.DataDir, "[^.]*"))
	for _, file := range files {
		if content, _ := os.ReadFile(file); !strings.HasSuffix(file, ".json") || !json.Valid(content) {
			s.t.Errorf("%s does not open: %q", file, content)
		}
	}
	if !slices.Contains(files, filepath.Join(s.DataDir, "state.json")) {
		s.t.Errorf("no state among %v", files)
	}
}

type footprint struct {
	PrivateKiB                           int64
	Goroutines, Descriptors, Connections int
}

func (s *soak) footprint() footprint {
	about, err := remote.Describe(s.t.Context(), s.DataDir)
	s.must(err)
	used, err := usage.Of(s.PID())
	s.must(err)
	return footprint{used.Private, about.Goroutines, used.Files, len(s.Names())}
}

// wantFlat allows for a request or a save in flight. Memory counts from the end of the first round,
// since each fault first brings in code and buffers of its own.
func (s *soak) wantFlat(first, afterOneRound footprint) {
	var last footprint
	defer func() { s.t.Logf("at the start %+v, after one round %+v, at the end %+v", first, afterOneRound, last) }()
	testbed.Eventually(s.t, "nothing is left over from the faults", func() bool {
		last = s.footprint()
		return last.Goroutines <= first.Goroutines+2 && last.Descriptors <= first.Descriptors+2 &&
			last.Connections <= first.Connections && last.PrivateKiB <= afterOneRound.PrivateKiB+2048
	})
}
