// The inverse of `packing.py`.

/** The `count` values in a packed text, with NaN for the missing ones, and their decimals. */
async function unpack(text, count) {
  const bytes = await inflate(text);
  const [decimals, width] = bytes;
  const present = bytes.subarray(2, 2 + Math.ceil(count / 8));
  const planes = bytes.subarray(2 + present.length);
  const perPlane = planes.length / width;

  const values = new Float64Array(count).fill(NaN);
  const scale = 10 ** decimals;
  for (let index = 0, read = 0, whole = 0; index < count; index++) {
    if (!(present[index >> 3] & (128 >> (index & 7)))) continue;
    let unsigned = 0;
    for (let plane = width - 1; plane >= 0; plane--) {
      unsigned = 256 * unsigned + planes[plane * perPlane + read];
    }
    whole += unsigned % 2 ? -(unsigned + 1) / 2 : unsigned / 2;
    values[index] = whole / scale;
    read++;
  }
  return { values, decimals };
}

async function inflate(text) {
  const binary = atob(text);
  const packed = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) packed[index] = binary.charCodeAt(index);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}
