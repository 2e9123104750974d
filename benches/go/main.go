// The workloads on Go. The command line and the output are those of the Rust programs.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

var (
	workers  = flag.Int("workers", 1, "GOMAXPROCS")
	millis   = flag.Int("millis", 1000, "how long to measure, serve or let memory settle")
	threads  = flag.Int("threads", 100, "how many goroutines do the work")
	size     = flag.Int("size", 0, "the size of the problem, if not the workload's usual one")
	variant  = flag.String("variant", "", "for serve, net-http uses that package")
	spinners = flag.Int("spinners", 0, "goroutines for each worker that spin beside the workload")
)

// A sample holds named figures: times in nanoseconds and memory in bytes.
type sample map[string]float64

var workloads = map[string]func() sample{
	"yield":     func() sample { return paced(2, yields) },
	"spawn":     func() sample { return paced(1, spawnAndJoin) },
	"channel":   func() sample { return paced(1, roundTrips) },
	"mutex":     func() sample { return paced(1, uncontended) },
	"contended": func() sample { return paced(*threads, contended) },
	"rwlock":    func() sample { return paced(*threads, readMostly) },
	"fan-in":    func() sample { return paced(*threads, fanIn) },
	"select":    func() sample { return paced(selectArms, selects) },
	"pipeline":  func() sample { return paced(1, pipeline) },
	"timeouts":  func() sample { return paced(1, timeouts) },
	"sleepers":  sleepers,
	"fibonacci": fibonacci,
	"lateness":  lateness,
	"park":      parkMany,
	"serve":     serve,
}

func main() {
	var names []string
	for name := range workloads {
		names = append(names, name)
	}
	slices.Sort(names)
	check(len(os.Args) > 1 && workloads[os.Args[1]] != nil, "name a workload: "+strings.Join(names, ", "))
	must(flag.CommandLine.Parse(os.Args[2:]))
	check(*workers > 0 && *threads > 0, "--workers and --threads must be at least 1")
	runtime.GOMAXPROCS(*workers)
	// Not on the main goroutine, which starts out tied to the main thread.
	result := make(chan sample)
	go func() { result <- workloads[os.Args[1]]() }()
	report(<-result)
}

func report(figures sample) {
	must(json.NewEncoder(os.Stdout).Encode(figures))
}

func check(holds bool, failure string) {
	if !holds {
		fmt.Fprintln(os.Stderr, failure)
		os.Exit(1)
	}
}

func must(err error) {
	if err != nil {
		check(false, err.Error())
	}
}

func duration() time.Duration {
	return time.Duration(*millis) * time.Millisecond
}

func sizeOr(usual int) int {
	if *size > 0 {
		return *size
	}
	return usual
}

// cpuTime is that of the whole process.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	must(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func perOp(elapsed time.Duration, ops int) sample {
	return sample{"time": float64(elapsed) / float64(ops), "ops": float64(ops)}
}

// paced calls trial with more and more rounds until one call lasts long enough, and reports that call.
func paced(opsARound int, trial func(rounds int) time.Duration) sample {
	for rounds := 1; ; {
		elapsed := trial(rounds)
		if elapsed >= duration() {
			return perOp(elapsed, rounds*opsARound)
		}
		growth := min(1.3*float64(duration())/float64(elapsed), 10)
		rounds = int(math.Ceil(float64(rounds) * growth))
	}
}

// memory reads a field of /proc/self/status, in bytes.
func memory(field string) float64 {
	status, err := os.ReadFile("/proc/self/status")
	must(err)
	_, rest, found := strings.Cut(string(status), field+":")
	check(found, "no "+field+" in /proc/self/status")
	kib, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	must(err)
	return 1024 * kib
}
