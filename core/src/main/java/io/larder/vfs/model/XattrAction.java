package io.larder.vfs.model;

import io.larder.base.LarderException;
import java.util.List;

/** A change to an extended attribute. */
public enum XattrAction {
  SET,
  /** Sets the attribute only if it does not exist. */
  CREATE,
  /** Sets the attribute only if it exists. */
  REPLACE,
  REMOVE;

  /** Converts the flags of {@code setxattr}. */
  public static XattrAction ofFlags(int flags) {
    if (flags < 0 || flags > 2) {
      throw LarderException.invalid("an attribute cannot be set with the flags " + flags);
    }
    return List.of(SET, CREATE, REPLACE).get(flags);
  }
}
