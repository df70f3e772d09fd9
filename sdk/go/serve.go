package sdk

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"log"
	"math"
	"os"
	"slices"
	"syscall"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
)

// Serve answers the host on standard input and output until it says to stop.
func Serve(source Connector) { Server{Connector: source}.Serve() }

// ServeFunction does the same for functions.
func ServeFunction(provider FunctionProvider) { Server{Functions: provider}.Serve() }

// ServeIO is Serve on other streams.
func ServeIO(source Connector, r io.Reader, w io.Writer) error {
	return Server{Connector: source}.ServeIO(r, w)
}

// Serve keeps standard output for the protocol: whatever is printed goes to standard error.
func (s Server) Serve() {
	fd, err := syscall.Dup(1)
	if err == nil {
		syscall.CloseOnExec(fd)
		err = syscall.Dup3(2, 1, 0)
	}
	output := os.NewFile(uintptr(fd), "protocol")
	if err == nil && s.Functions != nil && slices.Contains(os.Args, "--bundlebase-functions") {
		err = json.NewEncoder(output).Encode((&session{Server: s}).manifest())
	} else if err == nil {
		err = s.ServeIO(os.Stdin, output)
	}
	if err != nil {
		log.Fatal(err)
	}
}

// ServeIO returns after shutdown, or at the end of r.
func (s Server) ServeIO(r io.Reader, w io.Writer) error {
	p := pipe{session{Server: s, states: map[string]any{}}, bufio.NewReader(r), bufio.NewWriter(w)}
	for {
		line, ended := p.in.ReadBytes('\n')
		stop := len(bytes.TrimSpace(line)) > 0 && p.answer(line) == "shutdown"
		if err := p.out.Flush(); err != nil || stop || ended != nil {
			return err
		}
	}
}

// pipe leaves errors in writing to the flush of out, which remembers them.
type pipe struct {
	session
	in  *bufio.Reader
	out *bufio.Writer
}

func (p *pipe) answer(line []byte) string {
	var request struct {
		ID     json.RawMessage
		Method string
		Params params
	}
	if err := json.Unmarshal(line, &request); err != nil || request.Method == "" {
		p.fail(nil, -32700, "not a JSON-RPC request")
		return ""
	}
	method := request.Method
	if p.Functions != nil && (method == "invoke" || method == "accumulate") {
		p.reply(request.ID, "result", ok)
		p.takeArguments(method, request.Params)
		return method
	}
	got, err := p.call(method, request.Params, nil)
	frame, err := encode(got, err)
	switch {
	case errors.Is(err, errNoMethod):
		p.fail(request.ID, -32601, "there is no method "+method)
	case err != nil:
		p.fail(request.ID, -32000, err.Error())
	default:
		p.reply(request.ID, "result", got.result)
		if method == "data" || method == "evaluate" {
			p.writeFrame(frame)
		}
	}
	return method
}

// takeArguments comes after the reply, so a failure can only be an empty frame.
func (p *pipe) takeArguments(method string, given params) {
	_ = p.out.Flush()
	input, err := p.readFrame()
	var got answer
	if err == nil {
		defer input.Release()
		got, err = p.call(method, given, input)
	}
	frame, err := encode(got, err)
	if err != nil {
		log.Print(err)
	}
	if method == "invoke" {
		p.writeFrame(frame)
	}
}

func (p *pipe) reply(id json.RawMessage, key string, value any) {
	_ = json.NewEncoder(p.out).Encode(map[string]any{"jsonrpc": "2.0", "id": id, key: value})
}

func (p *pipe) fail(id json.RawMessage, code int, message string) {
	p.reply(id, "error", map[string]any{"code": code, "message": message})
}

func (p *pipe) writeFrame(frame []byte) {
	_ = binary.Write(p.out, binary.BigEndian, uint32(len(frame)))
	_, _ = p.out.Write(frame)
}

func (p *pipe) readFrame() (arrow.RecordBatch, error) {
	var size uint32
	if err := binary.Read(p.in, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(p.in, frame); err != nil {
		return nil, err
	}
	reader, err := ipc.NewReader(bytes.NewReader(frame))
	if err != nil {
		return nil, err
	}
	return reader.Read()
}

// encode releases the records. It gives no bytes for none.
func encode(got answer, err error) ([]byte, error) {
	defer got.release()
	if err != nil || len(got.records) == 0 {
		return nil, err
	}
	var frame bytes.Buffer
	writer := ipc.NewWriter(&frame, ipc.WithSchema(got.records[0].Schema()))
	for _, record := range got.records {
		err = errors.Join(err, writer.Write(record))
	}
	if err = errors.Join(err, writer.Close()); err == nil && frame.Len() > math.MaxInt32 {
		err = errors.New("a location can have 2 GiB at most")
	}
	if err != nil {
		return nil, err
	}
	return frame.Bytes(), nil
}
