package e2e

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/godbus/dbus/v5"
)

// leastCCL is what one pack takes under the lowest ceiling that the soak configures.
const leastCCL = 45

// truth is the range of each path while the soak's packs report what they do. Currents and their limits
// are those of one pack up to three, so no fault may stop the power; CVL is from float to the target.
var truth = map[string][2]float64{
	cvlPath: {54, 55.2}, cclPath: {leastCCL, 3 * 50}, dclPath: {60, 3 * 60},
	voltagePath: {52.8, 52.8}, currentPath: {3 * -4.9, -1}, "/Soc": {soakSoC, soakSoC},
	"/Voltages/Cell": {3.3, 3.3}, "/System/MaxCellVoltage": {3.3, 3.3}, "/System/MinCellVoltage": {3.3, 3.3},
	"/Dc/0/Temperature": {20, 20}, "/System/Temperature": {20, 20}, "/InstalledCapacity": {280, 3 * 280},
	"/Alarms/InternalFailure": {0, 0}, "/Alarms/HighCellVoltage": {0, 0}, "/Alarms/LowCellVoltage": {0, 0},
}

// The Pylontech frames, and the path and unit of the numbers in them.
const limitsID, measurementsID = "351", "356"

var frameWords = map[string][]struct {
	path string
	unit float64
}{
	limitsID:       {{cvlPath, 0.1}, {cclPath, 0.1}, {dclPath, 0.1}},
	"355":          {{"/Soc", 1}},
	measurementsID: {{voltagePath, 0.01}, {currentPath, 0.1}, {"/Dc/0/Temperature", 0.1}},
}

// witness checks every value that any service signals, and every frame for the inverter.
type witness struct {
	t               *testing.T
	signals, frames atomic.Int64 // values checked
	// chargeMayStop is true while the packs have given CCL a reason to be 0.
	chargeMayStop atomic.Bool
	// charging is true when the last CCL signalled was within its range.
	charging atomic.Bool

	conn    *dbus.Conn
	reading sync.WaitGroup
}

func newWitness(t *testing.T) *witness {
	w := &witness{t: t}
	t.Cleanup(w.leave)
	return w
}

func (w *witness) leave() {
	if w.conn != nil {
		_ = w.conn.Close()
		w.reading.Wait()
	}
}

func (w *witness) join(address string) (err error) {
	w.leave()
	if w.conn, err = dbus.Connect(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler())); err != nil {
		return err
	}
	signals := make(chan *dbus.Signal, 1)
	w.conn.Signal(signals)
	w.reading.Go(func() {
		for signal := range signals {
			items, _ := signal.Body[0].(map[string]map[string]dbus.Variant)
			for path, item := range items {
				w.signalled(path, item["Value"])
			}
		}
	})
	return w.conn.AddMatchSignal(dbus.WithMatchMember("ItemsChanged"))
}

func (w *witness) signalled(path string, value dbus.Variant) {
	path = strings.TrimRight(path, "0123456789")
	if _, known := truth[path]; !known {
		return
	}
	w.signals.Add(1)
	var number float64
	switch v := value.Value().(type) {
	case float64:
		number = v
	case int32:
		number = float64(v)
	default:
		if strings.HasPrefix(path, "/Info/") {
			w.t.Errorf("%s became invalid", path)
		}
		return
	}
	if w.check("D-Bus", path, number); path == cclPath {
		w.charging.Store(number >= leastCCL)
	}
}

func (w *witness) sent(frame canFrame) {
	for i, word := range frameWords[frame.id()] {
		w.frames.Add(1)
		w.check("CAN", word.path, frame.word(i)*word.unit)
	}
}

func (w *witness) check(output, path string, number float64) {
	bounds := truth[path]
	if path == cclPath && w.chargeMayStop.Load() {
		bounds[0] = 0
	}
	if inside := number >= bounds[0]-0.001 && number <= bounds[1]+0.001; !inside {
		w.t.Errorf("%s was published on %s as %v, outside %v", path, output, number, bounds)
	}
}
