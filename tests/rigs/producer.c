/* A GenTL producer with one simulated camera, for the tests.
 *
 * All its state is an array of registers in a file, named as the library with ".registers" or else by RIG_FILE.
 * The test maps it too: that is how the
 * test sets faults, and reads what each frame was really taken with. producer.py writes registers.h and the
 * description. Frames are due on a fixed clock and are made when they are fetched.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "registers.h"

enum { OK, FAILED = -1001, NOT_IMPLEMENTED = -1003, IN_USE = -1004, IO = -1010, TIMEOUT = -1011, UNAVAILABLE = -1014 };
enum { STRING = 1, INT32 = 5, UINT32 = 6, UINT64 = 8, POINTER = 10, BOOL = 11, SIZE = 12 };
enum { BUFFERS = 64, CHUNK_BYTES = 32, CHUNK_ID = 0x1234, NEW_BUFFER_EVENT = 1, WRITES = 4096 };

typedef struct {
    uint8_t *data;
    void *user;
    size_t size, filled;
    uint64_t id, time_ns;
    int announced, incomplete, empty, has_chunks;
} Buffer;
typedef struct { int64_t first_frame; double value; } Write;
typedef struct { Write writes[WRITES]; int64_t taken, count; double value; } Control;

static volatile double *reg;
static size_t file_bytes;
static char module, remote_port;
static Buffer buffers[BUFFERS], *queue[BUFFERS];
static int queued, acquiring;
static int64_t next_frame;
static double started_s;
static Control exposure, gain;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static void misbehave(double how) {
    if (how == 2) raise(SIGKILL);
    while (how == 1) sleep(1);
    if (how == 3) getchar();
}

static int answer(int *type, void *out, size_t *size, int kind, const void *value, size_t bytes) {
    if (type) *type = kind;
    if (out) memcpy(out, value, bytes);
    *size = bytes;
    return OK;
}
#define QUESTION int *type, void *out, size_t *size
#define TEXT(value) answer(type, out, size, STRING, value, strlen(value) + 1)
#define NUMBER(kind, c_type, value) answer(type, out, size, kind, &(c_type){value}, sizeof(c_type))
#define COUNT(value) NUMBER(SIZE, size_t, value)
#define FLAG(value) NUMBER(BOOL, uint8_t, value)
#define HANDLE(name, ...) int name(__VA_ARGS__, void **handle) { *handle = &module; return OK; }
#define NAMED(name) int name(void *h, uint32_t i, char *out, size_t *size) { return answer(0, out, size, 0, "rig", 4); }
#define NOTHING(name) int name() { return OK; }
#define MISSING(name) int name() { return NOT_IMPLEMENTED; }

/* The camera */

static size_t line_bytes(void) { return ((size_t)reg[WIDTH] * ((uint32_t)reg[PIXEL_FORMAT] >> 16 & 0xff) + 7) / 8; }
static size_t image_bytes(void) { return (line_bytes() + (size_t)reg[PADDING]) * (size_t)reg[HEIGHT]; }
static size_t payload_bytes(void) { return (image_bytes() + 3) / 4 * 4 + CHUNK_BYTES + 16; }
static double due_s(int64_t frame) { return started_s + (frame + 1) / reg[RATE]; }
static double jitter_s(int64_t frame) { return reg[JITTER_S] * fmod(fabs(sin(frame) * 43758.5453), 1); }

static void schedule(Control *control, double value, double delay) {
    int64_t following = acquiring ? (int64_t)floor((now_s() - started_s) * reg[RATE]) : -1000;
    control->writes[control->count++ % WRITES] = (Write){following + (int64_t)delay, value};
    if (acquiring) started_s += reg[STALL_S];
}

static double in_force(Control *control, int64_t frame) {
    while (control->taken < control->count && control->writes[control->taken % WRITES].first_frame <= frame)
        control->value = control->writes[control->taken++ % WRITES].value;
    return control->value;
}

/* Smooth blobs at two scales, from 0.3 to 1.7, that repeat nowhere nearby. */
static double scene(double x, double y) {
    double fine = sin(0.41 * x + 2 * sin(0.13 * y + 0.05 * x)) * sin(0.37 * y + 2 * sin(0.11 * x));
    return 1 + 0.4 * fine + 0.3 * sin(0.071 * x + 1.5 * sin(0.09 * y));
}

static void render(Buffer *buffer, double brightness, double shift_px) {
    size_t stride = line_bytes() + (size_t)reg[PADDING];
    for (size_t y = 0; y < reg[HEIGHT]; y++)
        for (size_t x = 0; x < (reg[SENSOR_BITS] ? reg[WIDTH] : line_bytes()); x++) {
            double level = x < reg[LAMP_SHARE] * reg[WIDTH] ? 256 : reg[BLACK] + brightness * scene(x + shift_px, y);
            if (reg[SENSOR_BITS]) {
                double white = pow(2, reg[SENSOR_BITS]) - 1;
                uint16_t sample = (uint16_t)fmin(level * white / 255 + rand() % 31, white) << (int)reg[SHIFT_BITS];
                ((uint16_t *)(buffer->data + y * stride))[x] = reg[SWAPS_BYTES] ? __builtin_bswap16(sample) : sample;
            } else buffer->data[y * stride + x] = fmin(level + rand() % 3, 255);
        }
}

/* The mean light during an exposure that ends on the frame clock, under lamps on mains of 50 Hz. */
static double flicker(int64_t frame, double exposure_us) {
    double end = 200 * M_PI * due_s(frame), span = 200 * M_PI * exposure_us / 1e6;
    return 1 + reg[FLICKER] * (sin(end) - sin(end - span)) / span;
}

static void append_tag(Buffer *buffer, uint32_t id, uint32_t length) {
    uint32_t tag[] = {id, length};
    memcpy(buffer->data + buffer->filled, tag, sizeof tag);
    buffer->filled += sizeof tag;
}

static int is_nth(int64_t frame, double every) { return every && frame % (int64_t)every == (int64_t)every - 1; }

static void make_frame(Buffer *buffer, int64_t frame) {
    double exposure_us = in_force(&exposure, frame), gain_value = in_force(&gain, frame);
    double factor = reg[GAIN_UNITY] ? gain_value / reg[GAIN_UNITY] : pow(10, gain_value / 20);
    volatile double *truth = reg + TRUTH + 2 * (frame % TRUTH_FRAMES);
    truth[0] = exposure_us, truth[1] = 20 * log10(factor), reg[LAST_FRAME] = frame;
    if (reg[PLAYS_BYTES]) memcpy(buffer->data, (char *)reg + BYTES_AT, image_bytes());
    else render(buffer, reg[LIGHT] * exposure_us * factor * flicker(frame, exposure_us), reg[SWAY_PX] * sin(frame / 12.0));
    uint64_t id = frame + (uint64_t)reg[FIRST_ID];
    buffer->id = reg[SHORT_IDS] ? (id - 1) % 65535 + 1 : id;
    double stamp_s = due_s(frame) - reg[STAMPS_START] * exposure_us / 1e6 - (is_nth(frame, reg[BACKWARD_EVERY]) ? 0.5 : 0);
    buffer->time_ns = 1e9 * (reg[CLOCK_ZERO_S] + reg[CLOCK_SCALE] * stamp_s);
    buffer->incomplete = is_nth(frame, reg[INCOMPLETE_EVERY]) || (reg[THROUGHPUT] > reg[PATH_BYTES_S] && frame % 2);
    buffer->incomplete |= reg[CHUNKS_SPOIL] && reg[CHUNK_MODE];
    buffer->empty = is_nth(frame, reg[EMPTY_EVERY]);
    buffer->has_chunks = reg[CHUNK_MODE] && !is_nth(frame, reg[CHUNKLESS_EVERY]);
    buffer->filled = image_bytes();
    if (buffer->has_chunks) {
        double chunk[] = {reg[CHUNKS_RUN_AHEAD] ? reg[EXPOSURE] : exposure_us, gain_value, frame + 1, 0};
        buffer->filled = (image_bytes() + 3) / 4 * 4;
        append_tag(buffer, 1, buffer->filled);
        memcpy(buffer->data + buffer->filled, chunk, CHUNK_BYTES);
        buffer->filled += CHUNK_BYTES;
        append_tag(buffer, CHUNK_ID, reg[BROKEN_CHUNKS] ? 0x7ffffff0 : CHUNK_BYTES);
    }
}

int GCReadPort(void *port, uint64_t address, void *out, size_t *size) {
    if ((reg[UNPLUGGED] && port == &remote_port) || address + *size > file_bytes) return IO;
    if (address == reg[UNREADABLE] * sizeof(double)) return IO;
    reg[PAYLOAD] = payload_bytes();
    memcpy(out, (char *)reg + address, *size);
    return OK;
}

int GCWritePort(void *port, uint64_t address, const double *value, size_t *size) {
    size_t number = address / sizeof(double);
    int is_control = number == EXPOSURE || number == GAIN;
    if (reg[UNPLUGGED]) return IO;
    if (number == reg[REFUSED] && reg[REFUSALS] > 0) return reg[REFUSALS]--, IO;
    if (number == ADJUST_PACKETS) return reg[PACKET_SIZE] = reg[PATH_MTU], OK;
    if (is_control && reg[SWALLOWS] == 1) return OK;
    if (number == RATE && acquiring) { /* the frames to come follow the last that was due */
        double passed = floor((now_s() - started_s) * reg[RATE]);
        started_s += passed / reg[RATE] - passed / *value;
    }
    reg[number] = *value, reg[CONTROL_WRITES] += is_control;
    if (is_control && reg[SWALLOWS] == 2) return OK; /* it even reads back */
    if (number == EXPOSURE) schedule(&exposure, *value, reg[EXPOSURE_DELAY]);
    if (number == GAIN) schedule(&gain, *value, reg[GAIN_DELAY]);
    if (number == START) { /* a line's pulses come at the same moments for every camera */
        started_s = reg[TRIGGER_MODE] ? ceil(now_s() * reg[RATE]) / reg[RATE] : now_s();
        reg[STARTED_S] = started_s, next_frame = 0, acquiring = 1;
    }
    if (number == LightSourcePreset && !*value && reg[PRESET_HOLDS_COLOUR]) {
        reg[RED] = reg[BLUE] = 1;
        for (int entry = 0; entry < 9; entry++) reg[MATRIX_0 + entry] = entry % 4 == 0;
    }
    if (number == STOP) acquiring = 0;
    if (number == SOFTWARE_TRIGGER) reg[TRIGGERS]++;
    return OK;
}

int EventGetData(void *event, void **out, size_t *size, uint64_t timeout_ms) {
    misbehave(reg[WHILE_STREAMING]);
    if (reg[UNPLUGGED]) return reg[UNPLUGGED] == 1 ? IO : (usleep(1000), TIMEOUT);
    if (reg[FETCH_ERRORS] > 0) return reg[FETCH_ERRORS]--, IO;
    while (is_nth(next_frame, reg[DROP_EVERY])) next_frame++, reg[UNDERRUNS] += reg[DROPS_ARE_UNDERRUNS];
    if (reg[COMPLAINS]) fputs("rig: bad \xff cable\n", stderr);
    double wait_s = acquiring && queued ? due_s(next_frame) + jitter_s(next_frame) - now_s() : 1e9;
    if (wait_s > 0) usleep(1e6 * fmin(wait_s, timeout_ms / 1e3));
    if (wait_s > timeout_ms / 1e3) return TIMEOUT;
    if (reg[PACKET_SIZE] > reg[PATH_MTU] || reg[START_TRIGGER_MODE]) return next_frame++, TIMEOUT;
    if (reg[TRIGGER_MODE] && reg[TRIGGERS] < 1) return next_frame++, TIMEOUT;
    reg[TRIGGERS] -= reg[TRIGGER_MODE];
    Buffer *buffer = queue[0];
    memmove(queue, queue + 1, --queued * sizeof *queue);
    make_frame(buffer, next_frame++);
    out[0] = buffer, out[1] = buffer->user, *size = 2 * sizeof(void *);
    return OK;
}

/* The modules */

int GCInitLib(void) {
    struct stat facts;
    Dl_info self;
    char own[4096];
    snprintf(own, sizeof own, "%s.registers", dladdr(&module, &self) ? self.dli_fname : "");
    int file = open(own, O_RDWR);
    if (file < 0 && getenv("RIG_FILE")) file = open(getenv("RIG_FILE"), O_RDWR);
    if (file < 0 || fstat(file, &facts)) return FAILED;
    reg = mmap(0, file_bytes = facts.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    misbehave(reg[WHILE_LOADING]);
    return close(file);
}

int GCGetInfo(int command, QUESTION) {
    if (command == 8) return NUMBER(INT32, int32_t, 0);
    if (command > 8) return NUMBER(UINT32, uint32_t, command == 9 ? 1 : 5);
    return TEXT(command == 4 ? "U3V" : "rig");
}

int GCGetLastError(int *code, char *out, size_t *size) { return *code = IO, answer(0, out, size, 0, "no answer", 10); }
int TLOpen(void **handle) { return *handle = &module, OK; }
int TLGetInfo(void *h, int command, QUESTION) { return GCGetInfo(command, type, out, size); }
int TLGetNumInterfaces(void *h, uint32_t *count) { return *count = 1, OK; }
int TLGetInterfaceInfo(void *h, char *id, int command, QUESTION) { return TEXT(command == 2 ? "U3V" : "rig"); }
int IFGetInfo(void *h, int command, QUESTION) { return TEXT(command == 2 ? "U3V" : "rig"); }
int IFGetNumDevices(void *h, uint32_t *count) { return *count = !reg[UNPLUGGED], OK; }

int DevGetInfo(void *h, int command, QUESTION) {
    if (command == 5) return NUMBER(INT32, int32_t, 1);
    if (command == 9) return UNAVAILABLE;
    char serial[16];
    snprintf(serial, sizeof serial, "%.0f", reg[SERIAL]);
    return TEXT(command == 3 ? "U3V" : command == 7 ? serial : command == 2 ? "<b>Rig</b>" : "Test");
}

int IFGetDeviceInfo(void *h, char *id, int command, QUESTION) { return DevGetInfo(h, command, type, out, size); }

int IFOpenDevice(void *h, char *id, int access, void **handle) {
    Dl_info self;
    if (dladdr(&module, &self) && strstr(self.dli_fname, "cannot-open.cti")) return IO;
    exposure.value = reg[EXPOSURE], gain.value = reg[GAIN], reg[LOCKED] = 0, reg[OPENINGS]++;
    return *handle = &module, reg[BUSY] ? IN_USE : OK;
}

int DevClose(void *h) { return misbehave(reg[WHILE_CLOSING]), OK; }
int DevGetPort(void *h, void **port) { return *port = &remote_port, OK; }
int DevGetNumDataStreams(void *h, uint32_t *count) { return *count = 1, OK; }
int GCGetNumPortURLs(void *port, uint32_t *count) { return *count = 1, OK; } /* every module has the same one */

int GCGetPortURLInfo(void *port, uint32_t index, int command, QUESTION) {
    return command == 0 ? TEXT((char *)reg + URL_AT) : NOT_IMPLEMENTED;
}

int GCGetPortInfo(void *port, int command, QUESTION) {
    return command >= 5 && command <= 10 ? FLAG(command == 5 || command == 7 || command == 8) : TEXT("Device");
}

int GCRegisterEvent(void *h, int kind, void **event) { return *event = &module, kind == NEW_BUFFER_EVENT ? OK : NOT_IMPLEMENTED; }
int EventGetInfo(void *h, int command, QUESTION) { return command ? COUNT(command > 2 ? 16 : 0) : NUMBER(INT32, int32_t, 1); }

int DSGetInfo(void *h, int command, QUESTION) {
    size_t announced = 0;
    for (int i = 0; i < BUFFERS; i++) announced += buffers[i].announced;
    switch (command) {
    case 0: return TEXT("rig");
    case 2: return NUMBER(UINT64, uint64_t, reg[UNDERRUNS]);
    case 3: return COUNT(announced);
    case 7: return COUNT(payload_bytes());
    case 8: return FLAG(acquiring);
    case 9: return FLAG(1);
    case 10: return TEXT("U3V");
    default: return COUNT(1);
    }
}

int DSAnnounceBuffer(void *h, void *data, size_t size, void *user, Buffer **handle) {
    for (int i = 0; i < BUFFERS; i++)
        if (!buffers[i].announced) return buffers[i] = (Buffer){data, user, size, .announced = 1}, *handle = buffers + i, OK;
    return FAILED;
}

int DSRevokeBuffer(void *h, Buffer *buffer, void **data, void **user) {
    if (data) *data = buffer->data;
    if (user) *user = buffer->user;
    return buffer->announced = 0, OK;
}

int DSQueueBuffer(void *h, Buffer *buffer) { return queue[queued++] = buffer, OK; }
int DSFlushQueue(void *h, int how) { return queued = 0, OK; }

int DSGetBufferInfo(void *h, Buffer *buffer, int command, QUESTION) {
    switch (command) {
    case 0: return NUMBER(POINTER, void *, buffer->data);
    case 1: return COUNT(buffer->size);
    case 2: return NUMBER(POINTER, void *, buffer->user);
    case 3: return reg[CLOCK] == 2 ? UNAVAILABLE : NUMBER(UINT64, uint64_t, buffer->time_ns / 8);
    case 7: return FLAG(buffer->incomplete);
    case 8: return TEXT("U3V");
    case 9: case 23: return COUNT(buffer->filled);
    case 10: return COUNT(buffer->empty ? 0 : reg[WIDTH]);
    case 11: return COUNT(buffer->empty ? 0 : reg[HEIGHT]);
    case 14: return COUNT(reg[PADDING]);
    case 16: return NUMBER(UINT64, uint64_t, buffer->id);
    case 19: return COUNT(1);
    case 20: return NUMBER(UINT64, uint64_t, reg[SENDS_FORMAT] ? reg[SENDS_FORMAT] : reg[PIXEL_FORMAT]);
    case 28: return reg[CLOCK] ? UNAVAILABLE : NUMBER(UINT64, uint64_t, buffer->time_ns);
    case 30: return FLAG(buffer->has_chunks);
    default: return UNAVAILABLE;
    }
}

HANDLE(TLOpenInterface, void *h, char *id) HANDLE(DevOpenDataStream, void *h, char *id)
HANDLE(IFGetParentTL, void *h) HANDLE(DevGetParentIF, void *h) HANDLE(DSGetParentDev, void *h)
NAMED(TLGetInterfaceID) NAMED(IFGetDeviceID) NAMED(DevGetDataStreamID)
NOTHING(GCCloseLib) NOTHING(TLClose) NOTHING(IFClose) NOTHING(DSClose) NOTHING(TLUpdateInterfaceList)
NOTHING(IFUpdateDeviceList) NOTHING(GCUnregisterEvent) NOTHING(EventFlush) NOTHING(EventKill)
NOTHING(DSStartAcquisition) NOTHING(DSStopAcquisition)
MISSING(GCGetPortURL) MISSING(EventGetDataInfo) MISSING(DSAllocAndAnnounceBuffer) MISSING(DSGetBufferID)
MISSING(GCReadPortStacked) MISSING(GCWritePortStacked) MISSING(DSGetBufferChunkData)
MISSING(DSGetNumBufferParts) MISSING(DSGetBufferPartInfo)
