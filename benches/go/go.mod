module bench-go

go 1.22
