package io.larder.vfs.model;

/** A name in a directory, and what it names. */
public record DirEntry(Name name, Attributes attributes) {}
