// Package config reads config.ini: dbus-serialbattery's keys, current and retired, and our own.
//
// No file is refused for what it says. Whatever cannot be honoured becomes a finding, and a safe
// value stands in. One table, in the keys files, defines every key; the reference page is made from it.
package config

import (
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/control"
)

// Config is all that the owner can set.
type Config struct {
	Control   control.Settings
	Log       Log
	Serial    Serial
	Bluetooth Bluetooth
	CAN       CAN
	DBus      DBus
	Inverter  Inverter
	Web       Web
	MQTT      MQTT

	// Source says whether these settings come from the file.
	Source Source
	// InForce lists every key that applies, in the order of the reference, with secrets masked.
	InForce []Setting
}

// Source is where a Config comes from.
type Source int

// The sources. All but the first give the defaults.
const (
	FromFile   Source = iota
	Missing           // there is no such file
	Unreadable        // forbidden, too large, not a regular file, or not text
)

// Log says how much to log.
type Log struct {
	Level string // LOGGING: ERROR, WARNING, INFO or DEBUG
}

// Serial says where to look for wired packs.
type Serial struct {
	Ports        []string      // SERIAL_PORTS: devices and tcp://host:port
	Discover     bool          // SERIAL_STARTER_ENABLED: search USB adapters when Ports is empty
	Excluded     []string      // EXCLUDED_DEVICES
	Addresses    []int         // BATTERY_ADDRESSES
	Types        []string      // BMS_TYPE, only its JK names: Jkbms, Jkbms_pb, Jkbms_Can, Jkbms_Ble
	PollInterval time.Duration // POLL_INTERVAL
	PortAsID     bool          // USE_PORT_AS_UNIQUE_ID
}

// Bluetooth lists the devices to connect to (BLUETOOTH_BMS).
type Bluetooth struct {
	Devices []BluetoothDevice
}

// BluetoothDevice is one BMS or balancer.
type BluetoothDevice struct {
	Address string // upper case, with colons
	Type    string // Jkbms_Ble, Neey or Heltec; empty where the owner gave only the address
}

// CAN says where JK packs send CAN frames.
type CAN struct {
	Ports     []string // CAN_PORT
	Addresses []int    // CAN_BATTERY_ADDRESSES; empty takes every pack that is heard
}

// DBus shapes what Venus OS is told.
type DBus struct {
	ProductID       int  // PRODUCT_ID
	CellFormat      int  // BATTERY_CELL_DATA_FORMAT
	TimeToSoCFormat int  // TIME_TO_SOC_VALUE_TYPE
	PublishConfig   bool // PUBLISH_CONFIG_VALUES
	PublishJSON     bool // PUBLISH_BATTERY_DATA_AS_JSON
	PublishDebug    bool // GUI_PARAMETERS_SHOW_ADDITIONAL_INFO

	ShuntService     string // EXTERNAL_SENSOR_DBUS_DEVICE
	ShuntCurrentPath string // EXTERNAL_SENSOR_DBUS_PATH_CURRENT
	ShuntSoCPath     string // EXTERNAL_SENSOR_DBUS_PATH_SOC
}

// Inverter is the CAN output to an inverter of another make.
type Inverter struct {
	CAN               string                     // INVERTER_CAN; empty is off
	Protocol          string                     // INVERTER_PROTOCOL, known to inverter.Lookup
	BatteryName       string                     // INVERTER_BATTERY_NAME
	ForceCharge       string                     // INVERTER_FORCE_CHARGE: auto, off or on
	FullChargeRequest string                     // INVERTER_FULL_CHARGE_REQUEST: auto, off or on
	WaitForHeartbeat  bool                       // INVERTER_WAIT_FOR_HEARTBEAT
	MinChargeCurrent  battery.Opt[battery.Amps]  // INVERTER_MIN_CHARGE_CURRENT
	VoltageUnit       battery.Opt[battery.Volts] // INVERTER_VOLTAGE_UNIT
	HoldSoC           bool                       // INVERTER_HOLD_SOC
}

// Web is the driver's own page.
type Web struct {
	Listen       string // WEB_LISTEN; empty is off
	PasswordHash string // WEB_PASSWORD_HASH
}

// MQTT is the link to Home Assistant.
type MQTT struct {
	Broker             string // HA_MQTT_BROKER as scheme://host:port, never with a login; empty is off
	Username, Password string
	CAFile             string
	DiscoveryPrefix    string
	TopicPrefix        string
	Interval           time.Duration
}

// Setting is a key and its value in force.
type Setting struct {
	Name string
	// Value is nil, bool, int, float64, string, []int, []float64 or []string.
	Value any
	// Changed is true when the value is not the default.
	Changed bool
}

// String gives the line that would set the value.
func (s Setting) String() string { return assignment(s.Name, written(s.Value)) }

// Settings returns InForce by name.
func (c Config) Settings() map[string]any {
	settings := make(map[string]any, len(c.InForce))
	for _, s := range c.InForce {
		settings[s.Name] = s.Value
	}
	return settings
}
