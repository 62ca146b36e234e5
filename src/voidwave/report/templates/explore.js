// The 3D view and the slice slider. Plotly and the scene are in the page, gzipped.
(async () => {
  const byId = (id) => document.getElementById(id);
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
  const inflate = (id) => {
    const stream = new Blob([bytes(byId(id).textContent)]).stream();
    return new Response(stream.pipeThrough(new DecompressionStream("gzip"))).text();
  };
  const rows = (text, Type) => {
    const all = new Type(bytes(text).buffer);
    return [0, 1, 2].map((i) => all.slice((i * all.length) / 3, ((i + 1) * all.length) / 3));
  };

  const library = document.createElement("script");
  library.textContent = await inflate("plotly");
  document.head.append(library);
  const scene = JSON.parse(await inflate("scene"));
  const titles = { found: "inversion", true: "truth", coverage: "smallest void that should be found" };
  const options = { responsive: true, displayModeBar: false };
  const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));
  const part = () => scene.parts[byId("part").value];
  const axis = (index) => ({ title: { text: `${part().axes[index]} (mm)` }, range: part().box[index].slice() });

  function drawView() {
    if (!hasWebGL) {
      byId("view").textContent = "This browser has no WebGL. The figures above show the voids in 3D.";
      byId("view").style.height = "auto";
      return;
    }
    const shown = (name) => byId(`show-${name}`).checked;
    const surface = (mesh, look) => {
      const [z, y, x] = rows(mesh.points, Float32Array);
      const [i, j, k] = rows(mesh.faces, Uint32Array);
      const lighting = { ambient: 0.55, diffuse: 0.7, specular: 0.15 };
      return { type: "mesh3d", x, y, z, i, j, k, lighting, ...look };
    };
    const traces = Object.entries(part().models).map(([name, model]) => {
      const opacity = name === "true" && shown("found") ? 0.4 : 1;
      return surface(model, { name: titles[name], color: scene.colours[name], opacity, visible: shown(name) });
    });
    if (part().unconfirmed.faces) {
      traces.push(surface(part().unconfirmed, { name: "unconfirmed", color: scene.colours.unconfirmed, visible: shown("unconfirmed") }));
    }
    traces.push(surface(part().outline, { color: "#8894a0", opacity: 0.12, hoverinfo: "skip", visible: shown("outline") }));
    for (const [name, positions] of Object.entries(part().transducers)) {
      const [z, y, x] = rows(positions, Float32Array);
      const shape = name === "sources" ? { size: 6, symbol: "diamond" } : { size: 1.5 };
      const marker = { color: scene.colours[name], ...shape };
      traces.push({ type: "scatter3d", mode: "markers", name, x, y, z, marker, visible: shown("transducers") });
    }
    // Plotly drops the axes when nothing is visible, so the box's corners always are.
    const [z, y, x] = part().box;
    traces.push({ type: "scatter3d", mode: "markers", x, y, z, opacity: 0, hoverinfo: "skip" });
    const sizes = part().box.map(([low, high]) => high - low);
    const longest = Math.max(...sizes);
    const padded = (index) => ({ ...axis(index), nticks: 6, range: part().box[index].map((end, i) => end + (i - 0.5) * 0.04 * longest) });
    const [height, depth, width] = sizes.map((size) => size / longest + 0.04);
    const away = Math.max(1, (1.15 * byId("view").clientHeight) / byId("view").clientWidth);
    const layout = {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      showlegend: false,
      uirevision: "camera",
      scene: {
        xaxis: padded(2), yaxis: padded(1), zaxis: padded(0),
        aspectmode: "manual", aspectratio: { x: width, y: depth, z: height },
        camera: { eye: { x: 1.2 * away, y: -1.9 * away, z: 0.7 * away }, center: { x: 0, y: 0, z: -0.12 } },
      },
    };
    Plotly.react("view", traces, layout, options);
  }

  function drawSlices() {
    const { shape, voxel, box, axes, models, coverage } = part();
    byId("slice-coverage").hidden = !coverage;
    const normal = Number(byId("normal").value);
    const [up, right] = [0, 1, 2].filter((other) => other !== normal);
    const strides = [shape[1] * shape[2], shape[2], 1];
    const index = Number(byId("slider").value);
    byId("position").textContent = `${axes[normal]} = ${(box[normal][0] + (index + 0.5) * voxel).toPrecision(4)} mm`;
    for (const [name, model] of Object.entries({ ...models, ...(coverage && { coverage }) })) {
      model.values ??= bytes(model.volume);
      const at = (row, column) => {
        const level = model.values[index * strides[normal] + row * strides[up] + column * strides[right]];
        if (level === scene.outside) return null;
        const share = level / (scene.outside - 1);
        return model.ends ? model.ends[0] * (model.ends[1] / model.ends[0]) ** share : share;
      };
      const z = Array.from({ length: shape[up] }, (_, row) => Array.from({ length: shape[right] }, (_, column) => at(row, column)));
      const heatmap = {
        type: "heatmap", z, zmin: 0, zmax: 1, colorscale: scene.gamma,
        x0: box[right][0] + voxel / 2, dx: voxel, y0: box[up][0] + voxel / 2, dy: voxel,
        colorbar: { title: { text: "γ" }, thickness: 12 },
        hovertemplate: "%{x:.3g}, %{y:.3g} mm: γ = %{z:.2f}<extra></extra>",
      };
      if (model.ends) {
        const [zmin, zmax] = model.shown;
        const hovertemplate = "%{x:.3g}, %{y:.3g} mm: from %{z:.2f} mm<extra></extra>";
        Object.assign(heatmap, { zmin, zmax, colorscale: model.scale, hovertemplate });
        heatmap.colorbar.title.text = "mm";
      }
      const plain = { constrain: "domain", showgrid: false, zeroline: false };
      const layout = {
        title: { text: titles[name] },
        margin: { l: 55, r: 10, t: 40, b: 45 },
        xaxis: { ...axis(right), ...plain },
        yaxis: { ...axis(up), ...plain, scaleanchor: "x" },
      };
      Plotly.react(`slice-${name}`, [heatmap], layout, options);
    }
  }

  function centreSlider() {
    const count = part().shape[byId("normal").value];
    byId("slider").max = count - 1;
    byId("slider").value = Math.floor(count / 2);
    drawSlices();
  }

  function showPart() {
    for (const table of document.querySelectorAll("[data-part]")) table.hidden = table.dataset.part !== byId("part").value;
    drawView();
    centreSlider();
  }

  byId("part").addEventListener("change", showPart);
  byId("normal").addEventListener("change", centreSlider);
  byId("slider").addEventListener("input", drawSlices);
  for (const box of document.querySelectorAll("input[id^=show-]")) box.addEventListener("change", drawView);
  showPart();
  document.body.dataset.ready = "yes";
})();
