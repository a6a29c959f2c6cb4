/**
 * The CSI controller, which gives each claim a directory with a quota. Start with {@link
 * io.larder.csi.controller.ControllerService}, which validates the calls. {@code Provisioner} makes
 * the changes in the volume.
 */
package io.larder.csi.controller;
