package e2e

import (
	"fmt"
	"strings"
	"testing"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/sim/bms"
	"dbus-jkbms/internal/testbed/rig"
)

const (
	cvlPath     = "/Info/MaxChargeVoltage"
	cclPath     = "/Info/MaxChargeCurrent"
	dclPath     = "/Info/MaxDischargeCurrent"
	voltagePath = "/Dc/0/Voltage"
	currentPath = "/Dc/0/Current"
)

// numbers are expected values by path.
type numbers map[string]float64

func wantNumbers(t *testing.T, items rig.Items, want numbers) {
	t.Helper()
	for path, value := range want {
		if !items[path].Is(value) {
			t.Errorf("%s is %+v, want %v", path, items[path], value)
		}
	}
}

func wantResult(t *testing.T, got rig.Result, status int, texts ...string) {
	t.Helper()
	if got.Status != status {
		t.Errorf("exit status %d, want %d: %+v", got.Status, status, got)
	}
	for _, text := range texts {
		if !strings.Contains(got.Out+got.Err, text) {
			t.Errorf("the output lacks %q: %+v", text, got)
		}
	}
}

// healthyPack is 16 cells at 3.3 V, for which the defaults give 55.2 V, 50 A and 60 A.
func healthyPack(n int) battery.Reading {
	r := bms.Healthy(16)
	r.Device.Serial = fmt.Sprintf("PACK%07d", n)
	return r
}

// withCell returns the reading with one cell, numbered from 1, at another voltage.
func withCell(r battery.Reading, number int, volts battery.Volts) battery.Reading {
	cells := r.Cells
	cells.All()[number-1] = volts
	bms.SetCells(&r, cells.All()...)
	return r
}

// plugPacks attaches a line with healthy packs at addresses 1 to count.
func plugPacks(r *rig.Rig, tty string, kind bms.Kind, count int) *bms.BMS {
	line := r.Plug(tty, bms.Options{Kind: kind})
	for address := 1; address <= count; address++ {
		line.Set(address, healthyPack(address))
	}
	return line
}

// runningPack starts a site with one healthy pack on ttyUSB0, and waits for its service.
func runningPack(t *testing.T, kind bms.Kind, config ...string) (*rig.Rig, *bms.BMS) {
	t.Helper()
	t.Parallel()
	r := rig.New(t)
	r.Configure(config...)
	line := plugPacks(r, "ttyUSB0", kind, 1)
	r.Start()
	r.AwaitService("ttyUSB0")
	return r, line
}
