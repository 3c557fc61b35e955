package e2e

import (
	"testing"

	"dbus-jkbms/internal/sim/bms"
	"dbus-jkbms/internal/testbed/rig"
)

func TestBMSBytesBecomePylontechFramesWithNoBusRunning(t *testing.T) {
	t.Parallel()
	r := rig.NewWithoutBus(t)
	line := plugPacks(r, "ttyUSB0", bms.Classic, 1)
	adapter := plugSLCAN(t, r.Port("ttyACM0"), func(canFrame) {})
	r.Configure("INVERTER_CAN = slcan:" + r.Port("ttyACM0"))
	r.Start()
	adapter.await(t,
		"t35182802F4015802D001", // 55.2 V, 50 A, 60 A, 46.4 V
		"t35583C006400",         // 60 %, 100 %
		"t3568A0140000C800",     // 52.80 V, 0 A, 20 °C
		"t35C8C0",               // charge and discharge allowed
		"t35E850594C4F4E",       // PYLON
	)

	line.Set(1, withCell(healthyPack(1), 2, 3.5))
	adapter.await(t, "t3568B414", "t3518110200005802", "t35C840") // 53.00 V; that less the high cell's 50 mV, rounded down, at 0 A

	line.Set(1, healthyPack(1))
	adapter.await(t, "t3568A014")
	line.Unplug()
	adapter.await(t, "t359800000008", "t3568A014") // the link warning, with the last voltage
	wantResult(t, r.Ask("status"), 0, "pylontech")
}
