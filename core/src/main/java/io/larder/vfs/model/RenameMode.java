package io.larder.vfs.model;

/** What a rename does if the new name already exists. */
public enum RenameMode {
  REPLACE,
  NO_REPLACE,
  EXCHANGE
}
