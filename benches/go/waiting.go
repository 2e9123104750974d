// Goroutines that sleep, park and serve connections.

package main

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	nap    = time.Millisecond
	warmUp = 100 * time.Millisecond
)

var stop atomic.Bool

func startSpinners() {
	for range *spinners * *workers {
		go func() {
			for !stop.Load() {
			}
		}()
	}
}

func lateness() sample {
	startSpinners()
	time.Sleep(warmUp)
	var late []time.Duration
	for end := time.Now().Add(duration()); time.Now().Before(end); {
		start := time.Now()
		time.Sleep(nap)
		late = append(late, time.Since(start)-nap)
	}
	stop.Store(true)
	slices.Sort(late)
	check(len(late) > 0, "nothing was measured")
	check(late[0] >= 0, "a sleep ended early")
	rank := func(percent int) float64 { return float64(late[(len(late)*percent+99)/100-1]) }
	return sample{"count": float64(len(late)), "p50": rank(50), "p99": rank(99)}
}

func parkMany() sample {
	count := *threads
	var arrived, sum atomic.Int64
	var done sync.WaitGroup
	gate := make(chan struct{})
	resident, pageTables, start := memory("VmRSS"), memory("VmPTE"), time.Now()
	done.Add(count)
	for i := range count {
		go func() {
			arrived.Add(1)
			<-gate
			sum.Add(int64(i))
			done.Done()
		}()
	}
	for int(arrived.Load()) < count {
		time.Sleep(nap)
	}
	figures := perOp(time.Since(start), count)
	figures["resident_each"] = (memory("VmRSS") - resident) / float64(count)
	figures["page_tables_each"] = (memory("VmPTE") - pageTables) / float64(count)
	close(gate)
	done.Wait()
	check(int(sum.Load()) == count*(count-1)/2, "wrong sum")
	time.Sleep(duration())
	figures["resident_after"] = memory("VmRSS")
	return figures
}

var (
	endOfRequest = []byte("\r\n\r\n")
	response     = []byte("HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 13\r\n\r\nHello, world!")
)

// serve does without net/http unless asked: it does far more for each request than the Rust servers.
func serve() sample {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	report(sample{"port": float64(listener.Addr().(*net.TCPAddr).Port)})
	time.AfterFunc(duration(), func() { os.Exit(0) })
	startSpinners()
	if *variant == "net-http" {
		must(http.Serve(listener, http.HandlerFunc(greet)))
	}
	for {
		connection, err := listener.Accept()
		must(err)
		go answer(connection)
	}
}

// greet gives the same bytes as response, which has no date.
func greet(writer http.ResponseWriter, _ *http.Request) {
	writer.Header()["Date"] = nil
	writer.Header().Set("Content-Type", "text/plain")
	// The load generator counts a response that does not arrive.
	_, _ = io.WriteString(writer, "Hello, world!")
}

func answer(connection net.Conn) {
	defer connection.Close()
	buffer, filled := make([]byte, 1024), 0
	for {
		read, err := connection.Read(buffer[filled:])
		if err != nil || read == 0 {
			return
		}
		filled += read
		for {
			_, rest, complete := bytes.Cut(buffer[:filled], endOfRequest)
			if !complete {
				break
			}
			filled = copy(buffer, rest)
			if _, err := connection.Write(response); err != nil {
				return
			}
		}
	}
}
