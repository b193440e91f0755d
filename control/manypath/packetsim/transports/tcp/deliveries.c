/* What an ACK and its SACK blocks say has arrived. */
#include "tcp.h"

static void note_delivery(struct sender *sender, u64 index, ps_t now, struct news *news) {
    const struct segment *segment = segment_at(&sender->board, index);
    /* Karn's rule, and the oldest segment, so that a delayed ACK's wait counts (RFC 6298). */
    if (!news->delivered++ && !(segment->flags & EVER_RESENT)) news->rtt = now - segment->sent;
    rack_delivered(sender, index, now);
}

void board_ack(struct sender *sender, u64 ack, ps_t now, struct news *news) {
    struct scoreboard *board = &sender->board;
    for (; board->first < board->end; board->first++, news->acked++) {
        struct segment *segment = segment_at(board, board->first);
        if (segment_end(segment) > ack) break;
        if (!(segment->flags & SACKED)) note_delivery(sender, board->first, now, news);
        if (segment->flags) board_clear_flags(board, segment, SACKED | LOST | RESENT);
        sender->unacked = segment_end(segment);
    }
}

/* The first segment from `index` on that is not SACKed. It shortens the way for the next search. */
static u64 skip_sacked(struct scoreboard *board, u64 index) {
    u64 found = index;
    while (found < board->end && segment_at(board, found)->flags & SACKED)
        found += segment_at(board, found)->skip;
    while (index < found) {
        struct segment *segment = segment_at(board, index);
        u64 next = index + segment->skip;
        segment->skip = found - index;
        index = next;
    }
    return found;
}

void board_sack(struct sender *sender, u64 start, u64 end, ps_t now, struct news *news) {
    struct scoreboard *board = &sender->board;
    if (end <= sender->unacked || end > sender->next) return;
    /* No segment is longer than the MSS, so this is never past the one that is sought. */
    u64 index = board->first;
    while (index < board->end && segment_at(board, index)->seq < start)
        index += MAX((start - segment_at(board, index)->seq) / sender->mss, 1);
    for (index = skip_sacked(board, index); index < board->end; index = skip_sacked(board, index)) {
        struct segment *segment = segment_at(board, index);
        if (segment_end(segment) > end) break;
        note_delivery(sender, index, now, news);
        board_clear_flags(board, segment, LOST | RESENT);
        segment->flags |= SACKED;
        segment->skip = 1;
        board->sacked++;
    }
}
