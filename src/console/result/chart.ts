import uPlot from 'uplot';
import { element } from '../page/dom.js';
import { chartData, chartOptions } from './chart-options.js';
import type { Plot } from './plot.js';

export class ChartView {
  readonly root = element('div', { class: 'chart', role: 'img' });
  #drawn: { chart: uPlot; shape: string; plot: Plot } | undefined;
  // The legend wraps, so its height changes with the page's width and with the values in it.
  readonly #sizes = new ResizeObserver(() => requestAnimationFrame(() => this.#fit()));

  /** A plot with the same series as the last one only changes the data, so the pointer's readout stays. */
  show(plot: Plot, bars: boolean): void {
    const { color, borderColor, fontFamily } = getComputedStyle(this.root);
    const isWhole = plot.axis !== 'time' && plot.xs.every(Number.isInteger);
    const look = { bars, isWhole, text: color, grid: borderColor, font: `11px ${fontFamily}` };
    const names = plot.series.map(({ name }) => name);
    const shape = JSON.stringify([look, plot.axis, plot.xName, plot.parts, names]);
    this.root.ariaLabel = `Chart of ${names.join(', ')} by ${plot.xName}. The table has the same values.`;
    if (this.#drawn?.shape === shape) {
      this.#drawn.plot = plot;
      this.#drawn.chart.setData(chartData(plot, bars));
    } else {
      this.#drawn?.chart.destroy();
      this.#drawn = undefined;
      const size = { width: this.root.clientWidth, height: this.root.clientHeight };
      const options = { ...chartOptions(() => this.#drawn?.plot ?? plot, look), ...size };
      this.#drawn = { chart: new uPlot(options, chartData(plot, bars), this.root), shape, plot };
      this.#sizes.disconnect();
      for (const part of [this.root, ...this.root.querySelectorAll('.u-legend')]) this.#sizes.observe(part);
    }
    this.#fit();
  }

  #fit(): void {
    const chart = this.#drawn?.chart;
    const legendHeight = this.root.querySelector<HTMLElement>('.u-legend')?.offsetHeight ?? 0;
    const size = { width: this.root.clientWidth, height: this.root.clientHeight - legendHeight };
    if (size.height > 0 && (size.width !== chart?.width || size.height !== chart.height))
      chart?.setSize(size);
  }
}
