/** TODO. */
package io.larder.csi.node;
