-- The wrk script: wrk -s scenario.lua URL -- DEPTH BODY_LENGTH [PID CONNECTIONS SPAN_MS]
--
-- It pipelines DEPTH requests, POSTs if there is a body, and prints JSON. Given a PID, and one
-- thread, it reads that process's CPU time around a span that follows a warm-up, so that connecting
-- and closing aren't charged to the requests; then it ends the run. The warm-up lasts until the
-- server has CONNECTIONS descriptors open, and each has had about two turns. The span lasts for ten
-- turns or more, since a request is counted when it is sent, up to a turn before it is served.

local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds, nanoseconds; } timespec;
  int clock_gettime(int clock, timespec *time);
  int clock_getcpuclockid(int pid, int *clock);
  int getpid(void);
  int kill(int pid, int signal);
  void *opendir(const char *path);
  void *readdir(void *directory);
  int closedir(void *directory);
]])
local CLOCK_MONOTONIC, SIGINT = 1, 2

local time = ffi.new("timespec")
local function seconds(clock)
  assert(ffi.C.clock_gettime(clock, time) == 0, "the server has gone")
  return tonumber(time.seconds) + tonumber(time.nanoseconds) / 1e9
end

local function descriptors(pid)
  local directory, count = ffi.C.opendir("/proc/" .. pid .. "/fd"), -2 -- For "." and "..".
  assert(directory ~= nil, "can't list the server's descriptors")
  while ffi.C.readdir(directory) ~= nil do
    count = count + 1
  end
  ffi.C.closedir(directory)
  return count
end

-- Returns a function to call as each batch of `depth` requests goes out.
local function stopwatch(depth, pid, connections, span)
  local server_clock = ffi.new("int[1]")
  assert(ffi.C.clock_getcpuclockid(pid, server_clock) == 0, "the server has gone")
  local requests, begun, start = 0, seconds(CLOCK_MONOTONIC), nil
  local connected, warm_at = false, connections * depth

  return function()
    local now = seconds(CLOCK_MONOTONIC)
    requests = requests + depth
    if not start then
      if requests < warm_at then
        return
      elseif not connected then
        connected = descriptors(pid) >= connections
        warm_at = requests + 2 * connections * depth
      elseif now - begun >= span / 4 then
        start = { time = now, cpu = seconds(server_clock[0]), requests = requests }
      end
    elseif not per_second and now - start.time >= span
        and requests - start.requests >= 10 * connections * depth then
      local counted = requests - start.requests
      cpu_us = 1e6 * (seconds(server_clock[0]) - start.cpu) / counted
      per_second = counted / (now - start.time)
      ffi.C.kill(ffi.C.getpid(), SIGINT)
    end
  end
end

local batch, tick

function init(args)
  local depth, body_length = tonumber(args[1]), tonumber(args[2])
  if body_length > 0 then
    wrk.method, wrk.body = "POST", string.rep("x", body_length)
  end
  batch = string.rep(wrk.format(), depth)
  if args[3] then
    tick = stopwatch(depth, tonumber(args[3]), tonumber(args[4]), tonumber(args[5]) / 1000)
  end
end

function request()
  if tick then
    tick()
  end
  return batch
end

local timed_thread

function setup(thread)
  timed_thread = thread
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests": %d, "bytes": %d, "seconds": %f, "p99_ms": %f, "cpu_us": %s, "per_second": %s, '
      .. '"errors": {"connect": %d, "read": %d, "write": %d, "status": %d, "timeout": %d}}',
    summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1000,
    timed_thread:get("cpu_us") or "null", timed_thread:get("per_second") or "null",
    errors.connect, errors.read, errors.write, errors.status, errors.timeout))
end
