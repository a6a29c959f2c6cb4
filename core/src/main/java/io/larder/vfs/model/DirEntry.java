package io.larder.vfs.model;

/** A name in a directory, and the attributes of the inode that it refers to. */
public record DirEntry(Name name, Attributes attributes) {}
