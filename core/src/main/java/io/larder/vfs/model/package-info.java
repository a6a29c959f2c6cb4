/** The values that describe files, whichever source they come from. */
package io.larder.vfs.model;
