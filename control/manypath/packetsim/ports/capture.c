/* Captures in the pcap format with nanoseconds. Like `tcpdump -s`, they hold no payload. */
#include "link.h"

EXPORT FILE *mp_capture_open(const char *path) {
    FILE *file = fopen(path, "wb");
    u32 heading[] = {0xA1B23C4D, 4 << 16 | 2, 0, 0, LARGEST_FRAME_BYTES, 1};
    if (file) fwrite(heading, sizeof heading, 1, file);
    return file;
}

/* Returns whether everything was written. */
EXPORT u32 mp_capture_close(FILE *file) {
    bool failed = ferror(file);
    return !fclose(file) && !failed;
}

void capture_frame(FILE *file, struct packet *packet, ps_t time) {
    u32 record[] = {time / SECOND, time % SECOND / 1000, packet->stored, packet->size};
    fwrite(record, sizeof record, 1, file);
    fwrite(packet_bytes(packet), packet->stored, 1, file);
}
