/**
 * The commands that administer a volume, one class each: {@code format}, {@code fsck}, {@code gc},
 * {@code dump}, {@code load}, {@code quota} and {@code info}. They parse arguments and print
 * results; the work is done in {@code io.larder.backend.volume}.
 */
package io.larder.cli.volume;
