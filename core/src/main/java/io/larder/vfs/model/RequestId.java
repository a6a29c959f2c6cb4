package io.larder.vfs.model;

/**
 * Names one request for a change, so that it is made once however often it is sent. A lane makes
 * one request at a time, with rising numbers.
 */
public record RequestId(String lane, long sequence) {}
