package io.larder.inode;

/** A name in a directory, and what it names. */
public record Entry(Name name, Attributes attributes) {}
