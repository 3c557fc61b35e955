# Every target does its own set-up. See CONTRIBUTING.md.

export CGO_ENABLED = 0

LINT := .cache/bin/golangci-lint
LINT_VERSION := v2.15.0
SCRIPTS = $(shell find . -name .git -prune -o -name .cache -prune -o -name dist -prune -o -type f \( -name '*.sh' -o -name run \) -print)

.PHONY: build demo test test-arm test-bluez lint dist bench soak fuzz tools clean

# With the flags of a release; see service/dist.sh.
build:
	go build -tags nethttpomithttp2 -trimpath -ldflags '-s -w' -o bin/dbus-jkbms ./cmd/dbus-jkbms

demo: build
	@bin/dbus-jkbms demo $(ARGS)

tools:
	sh .ci/tools.sh
	sh .ci/kernel.sh

# Most tests wait on real daemons and serial timing, so more of them run at once than there are cores.
test: tools
	go test -p 4 -parallel 8 -timeout 12m ./...

# The packages that compute, as the Cerbo GX runs them: 32 bits wide.
test-arm: tools
	GOARCH=arm GOARM=7 go test -short -exec qemu-arm -timeout 30m ./battery/... ./jk/... ./inverter/... ./dbusbattery/... \
		./internal/control/... ./internal/config/... ./internal/state/... ./internal/identity/... ./internal/journal/...

test-bluez:
	sh .ci/tools.sh bluez
	sh .ci/kernel.sh
	BLUEZ_VM=1 go test -count 1 -run TestRealBluetoothd ./internal/link/bluetooth

$(LINT):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

lint: tools $(LINT)
	go build ./...
	go vet ./...
	$(LINT) run ./...
	shellcheck -x $(SCRIPTS)

dist:
	sh service/dist.sh

bench: tools build
	go run ./internal/bench --driver bin/dbus-jkbms $(ARGS)

soak: tools
	SOAK=$(or $(SOAK),1h) go test -count 1 -v -timeout 0 -run Soak ./internal/e2e

fuzz:
	sh .ci/fuzz.sh $(or $(FUZZTIME),10m) $(or $(JOBS),$(shell nproc))

clean:
	rm -rf bin dist .cache
