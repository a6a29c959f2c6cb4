/** TODO. */
package io.larder.csi.mountpod;
