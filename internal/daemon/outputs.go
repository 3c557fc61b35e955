package daemon

import (
	"context"
	"time"

	"dbus-jkbms/battery"
	"dbus-jkbms/internal/canout"
	"dbus-jkbms/internal/config"
	"dbus-jkbms/internal/control"
	"dbus-jkbms/internal/link/ports"
	"dbus-jkbms/internal/mqtt"
	"dbus-jkbms/internal/venus"
	"dbus-jkbms/internal/web"
	"dbus-jkbms/inverter"
)

// outputs lists those that the settings ask for. D-Bus is not among them: it must never restart.
func (d *daemon) outputs(settings config.Config) (wanted []part) {
	if options := d.inverterOptions(settings); options.Port != "" {
		wanted = append(wanted, newPart("inverter output", options, func(ctx context.Context) {
			send := func(ctx context.Context) { canout.Run(ctx, options, &d.board, d.log) }
			if device, ok := options.SerialDevice(); ok {
				ports.Hold(ctx, d.Root, device, d.log, send)
			} else {
				send(ctx)
			}
		}))
	}
	if page := settings.Web; page.Listen != "" {
		options := web.Options{Listen: page.Listen, PasswordHash: page.PasswordHash, Listening: d.Listening}
		wanted = append(wanted, newPart("web page", options, func(ctx context.Context) {
			web.Run(ctx, options, &d.board, d.journal, d.loop.command, d.log)
		}))
	}
	if ha := settings.MQTT; ha.Broker != "" {
		options := mqtt.Options{
			Broker: ha.Broker, Username: ha.Username, Password: ha.Password, CAFile: ha.CAFile,
			DiscoveryPrefix: ha.DiscoveryPrefix, TopicPrefix: ha.TopicPrefix, Interval: ha.Interval, Version: d.Version,
		}
		wanted = append(wanted, newPart("Home Assistant", options, func(ctx context.Context) {
			mqtt.Run(ctx, options, &d.board, d.loop.command, d.log)
		}))
	}
	return wanted
}

func (d *daemon) inverterOptions(settings config.Config) canout.Options {
	s := settings.Inverter
	return canout.Options{
		Port: s.CAN, Profile: s.Protocol, WaitForHeartbeat: s.WaitForHeartbeat, BusAddress: d.BusAddress, Root: d.Root,
		Encoding: inverter.Options{
			Name: s.BatteryName, ForceCharge: inverter.Request(s.ForceCharge), FullCharge: inverter.Request(s.FullChargeRequest),
			MinChargeCurrent: s.MinChargeCurrent, VoltageUnit: s.VoltageUnit.Or(0), HoldSoC: s.HoldSoC,
		},
	}
}

func (d *daemon) venusOptions(settings config.Config) venus.Options {
	s := settings.DBus
	options := venus.Options{
		BusAddress: d.BusAddress, Version: d.Version, Remembered: d.places,
		ProductID: s.ProductID, CellFormat: s.CellFormat, TimeToSoCFormat: s.TimeToSoCFormat,
		PublishJSON: s.PublishJSON, PublishDebug: s.PublishDebug, Counter: settings.Control.Gauge.Counter,
		Sensor: venus.Sensor{Service: s.ShuntService, CurrentPath: s.ShuntCurrentPath, SoCPath: s.ShuntSoCPath},
	}
	if s.PublishConfig {
		options.Config = settings.Settings()
	}
	return options
}

// venusLoop carries what Venus OS knows into the control loop.
func (d *daemon) venusLoop() venus.Loop {
	l := d.loop
	return venus.Loop{
		Command: l.command,
		Sense:   func(shunt control.Shunt) { l.do(func(time.Duration) { l.control.Sense(shunt) }) },
		Pin:     func(id string) { l.do(func(now time.Duration) { l.control.Pin(id, now) }) },
		Adopt: func(id string, legacy control.Legacy) {
			l.do(func(now time.Duration) { l.control.Adopt(id, legacy, now) })
		},
		DischargeFloor: func(floor battery.Opt[battery.Percent]) {
			l.do(func(time.Duration) { l.control.SetDischargeFloor(floor) })
		},
		Remember: d.store.places.Offer,
	}
}
