package io.larder.vfs.model;

/** What a rename does about a new name that exists. */
public enum RenameMode {
  REPLACE,
  NO_REPLACE,
  EXCHANGE
}
