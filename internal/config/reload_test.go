package config

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"dbus-jkbms/internal/control"
)

func TestKeySpoiltByAnEditKeepsItsValueWhileTheRestTakesEffect(t *testing.T) {
	running, _ := Parse("CHEMISTRY = lto\nMAX_BATTERY_CHARGE_CURRENT = 20\nMAX_CELL_VOLTAGE = 2.62\n")
	path := filepath.Join(t.TempDir(), "config.ini")
	edit := "CHEMISTRY = tlo\nMAX_BATTERY_CHARGE_CURRENT = twenty\nMAX_CELL_VOLTAGE = 2.61\nMAX_BATTERY_DISCHARGE_CURRENT = 30\n"
	if err := os.WriteFile(path, []byte(edit), 0o644); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		var findings []Finding
		running, findings = Reload(path, running)
		s := running.Control
		if s.Chemistry != control.LTO || s.Pack.MaxCharge != 20 || s.MaxCellVoltage > 2.62 || s.Pack.MaxDischarge != 30 || !s.Misconfigured {
			t.Errorf("in force: %s at %v V, %v A and %v A", s.Chemistry, s.MaxCellVoltage, s.Pack.MaxCharge, s.Pack.MaxDischarge)
		}
		if !strings.HasSuffix(findings[1].Message, "the running driver keeps 20.") {
			t.Errorf("findings: %+v", findings)
		}
	}
}

func TestLostFileKeepsEverySettingButAStartWithoutOneIsNoLoss(t *testing.T) {
	dir := t.TempDir()
	empty, zeros := filepath.Join(dir, "empty.ini"), filepath.Join(dir, "zeros.ini")
	if err := errors.Join(os.WriteFile(empty, nil, 0o644), os.WriteFile(zeros, make([]byte, 512), 0o644)); err != nil {
		t.Fatal(err)
	}
	running, _ := Parse("CHEMISTRY = lto\n[PACK ttyUSB0]\nMAX_BATTERY_CHARGE_CURRENT = 20\n")
	for _, path := range []string{empty, zeros, dir, filepath.Join(dir, "missing.ini")} {
		kept, findings := Reload(path, running)
		if expectFindings(t, findings, "warning 0"); !reflect.DeepEqual(kept, running) {
			t.Errorf("%s: in force: %v", path, kept.InForce)
		}
		started, atStart := Load(path)
		if again, findings := Reload(path, started); !reflect.DeepEqual(again, started) || !slices.Equal(findings, atStart) {
			t.Errorf("%s: findings went from %v to %v", path, atStart, findings)
		}
	}
}
