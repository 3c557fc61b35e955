package daemon

import (
	"context"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"dbus-jkbms/internal/board"
	"dbus-jkbms/internal/config"
)

// maxLoggedFindings keeps a file that is no config at all from filling the log.
const maxLoggedFindings = 40

// reloader puts edits of the config file into force.
type reloader struct {
	*daemon
	settings config.Config
	findings []config.Finding
}

func (r *reloader) reload(ctx context.Context) {
	settings, findings := config.Reload(r.ConfigFile, r.settings)
	if reflect.DeepEqual(settings, r.settings) && slices.Equal(findings, r.findings) {
		return
	}
	r.log.Infof("%s has changed", r.ConfigFile)
	r.settings, r.findings = settings, findings
	r.announce(settings, findings)
	r.loop.do(func(now time.Duration) {
		r.loop.portAsID = settings.Serial.PortAsID
		r.loop.control.Configure(settings.Control, now)
	})
	r.apply(ctx, settings)
}

// announce sets the log level, and shows the findings and every setting that differs from its default.
func (d *daemon) announce(settings config.Config, findings []config.Finding) {
	if level, err := logrus.ParseLevel(settings.Log.Level); err == nil {
		d.log.SetLevel(level)
	}
	levels := map[config.Level]logrus.Level{config.Note: logrus.InfoLevel, config.Warning: logrus.WarnLevel, config.Error: logrus.ErrorLevel}
	shown := make([]board.Finding, len(findings))
	for i, f := range findings {
		shown[i] = board.Finding{Level: string(f.Level), Line: f.Line, Key: f.Key, Message: f.Message}
		if i < maxLoggedFindings {
			d.log.Log(levels[f.Level], f.In(filepath.Base(d.ConfigFile)))
		}
	}
	if more := len(findings) - maxLoggedFindings; more > 0 {
		d.log.Warnf("%d more findings; dbus-jkbms config check shows them all", more)
	}
	d.board.SetFindings(shown)
	for _, setting := range settings.InForce {
		if setting.Changed {
			d.log.Infof("in force: %s", setting)
		}
	}
}
