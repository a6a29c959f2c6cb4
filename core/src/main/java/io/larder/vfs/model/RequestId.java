package io.larder.vfs.model;

/**
 * Identifies a request for a change, so that the change is applied only once however often it is
 * sent.
 *
 * <p>A slot carries one request at a time, with increasing sequence numbers. The back end keeps
 * each slot's last number and result, and returns that result if the request arrives again. This
 * covers both a lost response and a replay after a crash.
 */
public record RequestId(String slot, long sequence) {}
