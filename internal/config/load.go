package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"unicode"
	"unicode/utf8"

	"dbus-jkbms/internal/textfile"
)

const largestFile = 1 << 20

// Load reads a config file. It never fails: see Config.Source and the findings.
func Load(path string) (Config, []Finding) {
	content, legacy, err := readEncoded(path)
	if err != nil {
		return unread(err)
	}
	return parse(content, legacy, nil)
}

// Reload is Load for a driver that is running with the previous settings. A default may be higher than
// the owner ever meant, so a key that an edit has spoilt keeps its previous value. All of them do when
// the file is lost, or is empty as after a save onto a full disk.
func Reload(path string, previous Config) (Config, []Finding) {
	content, legacy, err := readEncoded(path)
	c, findings := parse(content, legacy, previous.InForce)
	if err != nil {
		c, findings = unread(err)
	}
	if content == "" && previous.Source == FromFile && !reflect.DeepEqual(c, previous) {
		return previous, []Finding{{Level: Warning, Message: "the file is missing, empty or unreadable; the last settings stay in force until the driver restarts"}}
	}
	return c, findings
}

// unread gives the defaults, and the reason why they apply.
func unread(err error) (Config, []Finding) {
	c, _ := Parse("")
	if errors.Is(err, fs.ErrNotExist) {
		c.Source = Missing
		return c, []Finding{{Level: Note, Message: "there is no such file, so the defaults apply."}}
	}
	c.Source, c.Control.Misconfigured = Unreadable, true
	return c, []Finding{{Level: Error, Message: err.Error() + ". Nothing in it is in force."}}
}

// Parse reads the text of a config file.
func Parse(content string) (Config, []Finding) { return parse(content, false, nil) }

func parse(content string, legacy bool, previous []Setting) (Config, []Finding) {
	r := newReader()
	entries := r.translate(r.scan(content))
	for _, e := range entries {
		if legacy && strings.ContainsFunc(e.text, func(r rune) bool { return r > unicode.MaxASCII }) {
			r.add(Note, e.line, e.name, "the file is not in UTF-8, so %s was read as Western European text. If that is wrong, save it as UTF-8.", e.name)
		}
	}
	c := r.resolve(entries)
	findings := r.sorted()
	if restoreSpoilt(entries, findings, c.InForce, previous) {
		c = newReader().resolve(entries)
		c.Control.Misconfigured = true
	}
	return c, findings
}

// restoreSpoilt gives its previous value to each entry whose error has put it back to the default,
// and says so in that finding. It reports whether there was one.
func restoreSpoilt(entries []entry, findings []Finding, now, previous []Setting) (restored bool) {
	for i := range findings {
		f := &findings[i]
		changed := func(s Setting) bool { return s.Name == f.Key && s.Changed }
		was := slices.IndexFunc(previous, changed)
		at := slices.IndexFunc(entries, func(e entry) bool { return e.line == f.Line && e.name == f.Key && !e.section.is(forPack) })
		if f.Level != Error || was < 0 || at < 0 || soundsSecret(f.Key) || slices.ContainsFunc(now, changed) {
			continue
		}
		entries[at].text, restored = written(previous[was].Value), true
		f.Message += fmt.Sprintf(" Until it restarts, the running driver keeps %s.", entries[at].text)
	}
	return restored
}

func readText(path string) (string, error) {
	content, _, err := readEncoded(path)
	return content, err
}

// readEncoded also says whether the file is in some code page, which can only be assumed.
// Its errors do not name the path.
func readEncoded(path string) (content string, legacy bool, err error) {
	data, err := readSmallFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return "", false, fmt.Errorf("the file cannot be read: %w", pathErr.Err)
	}
	if err != nil {
		return "", false, err
	}
	// A power cut can leave a file padded with zeros. Nothing but zeros is a lost file, not an empty one.
	whole := textfile.Decode(data)
	content = strings.TrimRight(whole, "\x00")
	if strings.Contains(content, "\x00") || content == "" && whole != "" || strings.HasPrefix(content, `{\rtf`) {
		return "", false, errors.New("the file is not plain text; save it from a text editor")
	}
	return content, !utf8.Valid(data) && !bytes.Contains(data, []byte{0}), nil
}

func readSmallFile(path string) ([]byte, error) {
	// Look before opening: opening a FIFO blocks, and opening a serial port can reset what is on it.
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, errors.New("this is a directory; name the config.ini in it")
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("this is a device, pipe or socket, not a regular file")
	}
	tooLarge := errors.New("the file is larger than 1 MiB, which is too large for a config file")
	if info.Size() > largestFile {
		return nil, tooLarge
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, largestFile+1))
	if len(data) > largestFile {
		return nil, tooLarge
	}
	return data, err
}
